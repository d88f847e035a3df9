"""The PGW's timers, and its switches for gateways that depart from the text."""

from pydantic import Field

from corenet.profile.fields import Section


class PgwSettings(Section):
    authorize: bool = True
    reply_to_source_port: bool = False
    require_dual_address_flag: bool = False
    ebi_per_apn: bool = False
    fresh_addresses: bool = False
    send_whole_tft: bool = False  # for a gateway that takes the TFT of every Update Bearer Request as the whole
    abort_grace_seconds: float = Field(default=5, ge=0, le=86_400)  # from an ASR on S6b to a release; 0 is never
    echo_user_plane: bool = False  # each Echo Request on GTP-C is followed by one on GTP-U
    t3_seconds: float = Field(default=3, gt=0, le=600)
    n3: int = Field(default=3, ge=1, le=10)
    echo_seconds: float = Field(default=60, ge=0, le=86_400)
