"""Subscriber files in each of their forms, and profiles that name them."""

import json

import pytest

from corenet import ProfileError
from corenet.profile import load_profile, parse_profile
from corenet.profile.document import read_document
from corenet.profile.subscriber_files import read_subscribers
from tests.support.lab import KEYS, ORDINARY, OTHER
from tests.support.subscribers import checked_subscribers

K, OPC, OP = KEYS["k"], KEYS["opc"], "cdc202d5123e20f62b6d676ac72cb318"  # TS 35.208 test set 1
SPACED = " ".join(K[i : i + 2] for i in range(0, 32, 2)).upper()
DEFAULT = load_profile("default")


def table(header="IMSI,Ki,OPc", row="{},{k},{opc}", before="", after=""):
    rows = [row.format(imsi, k=K, opc=OPC, op=OP, spaced=SPACED) for imsi in (ORDINARY, OTHER)]
    return before + "\n".join([header, *rows]) + "\n" + after


def read(content):
    data = content.encode() if isinstance(content, str) else content
    return checked_subscribers(read_subscribers(data, "sims").document, DEFAULT)


@pytest.mark.parametrize(
    "content",
    [
        table("opc,K,imsi", "{opc},{k},{}"),
        table("ICCID;IMSI;KI;OPC;", "8900101;{};{k};{opc};", before="sep=;\n"),
        table("IMSI\tKi (hex)\tOP_c", "{}\t0x{k}\t{opc}").encode("utf-16"),
        table("IMSI | Ki | OPc", "{} | {spaced} | {opc}"),
        table("IMSI   Ki   OPc", "{}   {k}   {opc}", before="IMSI and Ki of batch 7\n"),
        table(row='="{}","{k}",\'{opc}', before="Lieferung für Zürich,,\n,,\n", after=",,\nTotal: 2,,\n").encode(
            "cp1252"
        ),
        table().replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
        table().replace("\n", "\r"),
        table("IMSI,K,OP,OPc", "{},{k},{op},{opc}", after="IMSI,K,OP,OPc\n# 001010000000003\n"),
        table("var_out: ICCID/IMSI/KI/OPC", "8900101 {} {k} {opc}", before="*HEADER\nQuantity: 2\n"),
        table("# Name,Auth,IMSI,Key,OP_Type,OP/OPc", "ue,mil,{},{k},opc,{opc}"),
        table("# SIMs", "- {{IMSI: {}, Ki: {spaced}, OPc: {opc}}}"),
        table("subscribers:", "  - imsi: {}\n    k: {k}\n    opc: {opc}").encode("utf-16"),
        json.dumps([{"imsi": imsi, **KEYS} for imsi in (ORDINARY, OTHER)], indent="\t"),
    ],
)
def test_each_form_gives_what_the_clean_file_gives(content):
    assert [(entry.imsi, entry.k.hex(), entry.opc.hex()) for entry in read(table())] == [
        (i, K, OPC) for i in (ORDINARY, OTHER)
    ]
    assert read(content) == read(table())


def test_further_columns():
    entry = read(table("IMSI,K,OP,AMF,SQN,MSISDN,APNs", '{},{k},{op},0,000000000020,+49 12,"internet, IMS"'))[0]
    assert (entry.op.hex(), entry.amf, entry.sqn, entry.msisdn, entry.apns) == (
        OP,
        "0000",
        32,
        "4912",
        ("internet", "ims"),
    )


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (table(row="1.01E+12,{k},{opc}", before="Batch\n"), 3, "turned this IMSI into 1.01E+12"),
        (table(row="1010000000001,{k},{opc}"), 2, "leading zeros were probably lost"),
        (f'[\n{{"imsi": 1010000000001, "k": "{K}"}}]', 2, "leading zeros were probably lost"),
        (table(row="{},1.11111E+31,{opc}"), 2, "turned this into a number"),
        (table(row="{},{k}0,{opc}"), 2, "has 33 hexadecimal digits"),
        (table(row="{},{k},"), 2, "no operator constant"),
        (table(row="{k},{},{opc}"), 2, "not a valid IMSI"),
        (table(row="{},{k},{opc},{k}"), 2, "4 values for 3 columns"),
        (table(row='{},"{k},{opc}'), 2, "quotation mark"),
        (table(after=f"{ORDINARY},{K},{OPC}"), 4, "already"),
        (table("IMSI,K,OP,OPc", "{},{k},{opc},{opc}"), 2, "does not follow from this K and OP"),
        (table("IMSI,K,OPc,APN", "{},{k},{opc},imss"), 2, "did you mean 'ims'"),
        (table("IMSI,K,Ki"), 1, "two columns give k"),
        (table("IMSI,eKi,OPc"), 1, "encrypted"),
        (table("IMSI,Secret,OPc"), 1, "name it Ki or K"),
        (table(header=""), None, "no header row"),
        ("IMSI,Ki,OPc\n", None, "holds no subscriber"),
        (b"PK\3\4...", None, "save it as CSV"),
    ],
)
def test_a_wrong_file_is_refused_with_its_row_and_no_key(content, line, cause):
    with pytest.raises(ProfileError) as raised:
        read(content)
    assert (raised.value.problems[0].line, cause in raised.value.problems[0].message) == (line, True)
    assert K[:12] not in str(raised.value)


def test_a_profile_names_files_beside_it(tmp_path):
    (tmp_path / "sims.csv").write_text(table("IMSI,Ki", "{},{k}"))
    entries = f"  - {{imsi: 001010000000009, k: {K}, op: {OP}}}\n  - {{file: sims.csv, op: {OP}, apns: [ims]}}\n"
    (tmp_path / "lab.yaml").write_text(f"extends: default\nsubscribers:\n{entries}")
    assert [entry.apns for entry in load_profile(tmp_path / "lab.yaml").subscribers] == [None, ("ims",), ("ims",)]
    (tmp_path / "lab.yaml").write_text("extends: default\nsubscribers: sims.csv\n")
    with pytest.raises(ProfileError, match=r"sims\.csv:2: .*no operator constant"):
        load_profile(tmp_path / "lab.yaml")


@pytest.mark.parametrize("form", ["{}", "[{}]", "[{{file: {}}}]"])
def test_a_profile_from_the_network_names_no_file(tmp_path, form):
    (tmp_path / "sims.csv").write_text(table())
    body = f"extends: default\nsubscribers: {form.format(tmp_path / 'sims.csv')}"
    with pytest.raises(ProfileError, match="cannot name a file over HTTP"):
        parse_profile(read_document(body.encode(), "body"), DEFAULT)
