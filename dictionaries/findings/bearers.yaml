# The rules on a gateway's response to Create, Update or Delete Bearer Request. diameter.yaml explains them.
version: 1
rules:
  gtp-bearer-response-differs: [error, TS 29.274 7.2.4, GTP,
    "A bearer response names another bearer than the request did, by its EBI, Linked EBI or PGW F-TEID"]
  gtp-bearer-response-without-location: [error, TS 29.274 7.2.4, GTP,
    "A bearer response lacks UE Local IP Address on S2b, or TWAN Identifier, its timestamp or UE Time Zone on S2a"]
