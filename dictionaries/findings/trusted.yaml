# The rules on STa and RADIUS. diameter.yaml explains them.
version: 1
rules:
  twan-s2a-result: [error, TS 29.273 5.1.2.1.1, Trusted WLAN and RADIUS,
    "In SCM, the DER after S2a gives no result, an incomplete one, or another than the PGW gave. A failure without a cause is a warning"]
  twan-wlcp-address-missing: [error, TS 29.273 5.1.2.1.1, Trusted WLAN and RADIUS,
    "MCM is announced without TWAG-CP-Address"]
  radius-grammar: [error, RFC 2865 3, Trusted WLAN and RADIUS,
    "A length is wrong, or the packet is no request"]
  radius-authenticator: [error, RFC 3579 3.2, Trusted WLAN and RADIUS,
    "Message-Authenticator is missing, or the secret is wrong"]
