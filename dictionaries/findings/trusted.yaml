# The rules on STa and RADIUS. diameter.yaml explains them.
version: 1
rules:
  twan-s2a-result: [warning, TS 23.402 16.2.1, Trusted WLAN and RADIUS,
    "In SCM, the DER after S2a gives no result, or another than the PGW gave"]
  twan-wlcp-address-missing: [warning, TS 23.402 16.2.1, Trusted WLAN and RADIUS,
    "MCM is announced without TWAG-CP-Address"]
  radius-grammar: [error, RFC 2865 3, Trusted WLAN and RADIUS,
    "A length is wrong, or the packet is no request"]
  radius-authenticator: [error, RFC 3579 3.2, Trusted WLAN and RADIUS,
    "Message-Authenticator is missing, or the secret is wrong"]
