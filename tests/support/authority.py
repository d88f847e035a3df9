"""Certificates for an ePDG, made by openssl."""

import subprocess

from tests.support.outside import program

_KEYS = {"rsa": ["rsa:2048"], "ec": ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]}


def make_certificate(folder, name, kind="ec", issuer=None, dns=None):
    """Without `dns` it is an authority's. Returns its file; the key is beside it."""
    file = folder / f"{name}.pem"
    command = [program("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}", "-newkey"]
    command += [*_KEYS[kind], "-out", file, "-keyout", file.with_suffix(".key")]
    command += ["-CA", issuer, "-CAkey", issuer.with_suffix(".key")] if issuer else []
    command += ["-addext", f"subjectAltName=DNS:{dns}", "-addext", "basicConstraints=CA:FALSE"] if dns else []
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    return file
