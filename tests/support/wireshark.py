import subprocess

from corenet.journal import capture as captures
from tests.support.outside import program

FAULTY = "_ws.malformed || _ws.expert.severity >= warning"


def capture_of(lab):
    return captures.capture_of(lab.network.journal.after())


def tshark(capture, display_filter, *fields, ike_keys="", esp_keys=""):
    """A row of values for each packet that passes the filter."""
    command = [program("tshark"), "-n", "-r", "-", "-Y", display_filter, "-T", "fields", "-E", "aggregator=|"]
    command += [argument for field in fields for argument in ("-e", field)]
    command += [argument for line in ike_keys.splitlines() for argument in ("-o", f"uat:ikev2_decryption_table:{line}")]
    command += [argument for line in esp_keys.splitlines() for argument in ("-o", f"uat:esp_sa:{line}")]
    command += ["-o", "esp.enable_encryption_decode:TRUE", "-o", "esp.enable_authentication_check:TRUE"]
    output = subprocess.run(command, input=capture, capture_output=True, check=True, timeout=120).stdout
    return [tuple(line.split("\t")) for line in output.decode().splitlines()]


def faults_in(capture):
    return tshark(capture, FAULTY, "frame.number", "_ws.col.Info", "_ws.expert.message")
