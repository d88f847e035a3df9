"""Every bound and timer of the core. Times are seconds, sizes are octets."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Limits:
    diameter_message_size: int = 65_536
    connections_per_node: int = 512
    unread_output: int = 4 << 20
    requests_in_progress: int = 4_096  # per Diameter connection, and per GTP endpoint
    waiting_requests: int = 4_096  # in the scheduler's queues, for the whole core
    burst_wait: float = 2  # that a new session may wait in the scheduler
    overload_wait: float = 0.1  # the same, once the core has had to refuse one
    first_window: int = 16  # unanswered requests at an outside server, until its answers show what it can take
    peer_queue_time: float = 0.2  # that the answer of a near outside server may take before its window shrinks
    waiting_for_peer: int = 4_096  # requests other than releases, for room in one window
    capabilities_timeout: float = 10
    disconnect_timeout: float = 1
    watchdog_interval: float = 30  # Tw, RFC 3539 3.4.1
    reconnect_interval: float = 1
    answer_timeout: float = 2
    s6b_answer_timeout: float = 3  # longer, because the AAA server may wait for the HSS first
    remembered_answers: int = 20_000  # per node, for duplicate requests
    diameter_duplicate_time: float = 240  # RFC 6733 3: an End-to-End Identifier is unique for four minutes
    gtp_duplicate_time: float = 30
    gtp_retransmit_interval: float = 3  # T3
    gtp_attempts: int = 3  # N3
    gtp_peers: int = 4_096
    dns_idle_time: float = 10  # of a TCP connection
    eap_round_timeout: float = 30
    unfinished_authentications: int = 10_000
    termination_time: float = 5  # for a gateway to end what the network has aborted or released
    aborted_call_time: float = 60  # the same for a P-CSCF
    termination_retry_interval: float = 2  # before a node repeats a request to end a session; it doubles each time
    termination_retries: int = 7
    waiting_terminations: int = 200_000  # per node
    stale_session_time: float = 300  # sessions outlast their Diameter connection by this
    assignment_time: float = 300  # for which the HSS keeps the sender of a MAR that no registration follows
    remembered_pgws: int = 100_000  # deregistered users whose PGWs the HSS keeps
    reauthentication_contexts: int = 100_000
    reauthentication_time: float = 43_200
    sessions: int = 500_000  # per interface
    journal_entries: int = 50_000
    journal_size: int = 32 << 20
    findings: int = 5_000
    faults: int = 200
    delayed_messages: int = 10_000
    provisioned: int = 200_000  # subscribers, and as many devices, added at run time
    provisioned_ranges: int = 1_000
    earlier_profiles: int = 16  # whose keys a profile that is sent back can still use
    earlier_entries: int = 200_000  # subscribers and equipment rules in those
    remembered_sqns: int = 2_000_000  # in memory
    unwritten_sqns: int = 100_000  # IMSIs whose last SQN is not yet in the SQLite file
    sqn_write_delay: float = 1
    store_timeout: float = 1  # for Redis; shorter than a node waits for another
    large_store_timeout: float = 90  # for another process to apply a change, or to give Redis what it has lost
    store_requests: int = 20_000  # that wait for Redis
    instances: int = 32  # that share one Redis
    instance_silence: float = 3  # after which a process is not asked or waited for, and its name is free
    instance_absence: float = 30  # after which its addresses are free
    journal_readers: int = 256  # HTTP requests that wait for journal entries


def has_room(used: int, limit: int, emergency: bool) -> bool:
    """Whether one more fits.

    Emergency calls may go a tenth over a limit, so that a table full of others does not stop them.
    """
    return used < (limit + limit // 10 + 1 if emergency else limit)
