# Vendor 32473 is reserved for documentation (RFC 5612), and command 16777214 for experiments (RFC 6733 11.2.1).
version: 1
avps:
  Example-Quota: {code: 1, vendor: 32473, type: Unsigned64}
  Example-Tariff: {code: 2, vendor: 32473, type: Enumerated, values: {STANDARD: 0, FREE: 1}}
applications:
  Quota:
    id: 0xFFFFFF00
    server: QUOTA
    commands:
      - code: 16777214
        request: {name: QUR, required: [User-Name]}
        answer: {name: QUA, optional: [Example-Quota]}
