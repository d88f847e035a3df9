# The rules on what an ePDG sends to corenet's UE. diameter.yaml explains them.
version: 1
rules:
  ike-non-esp-marker: [error, RFC 7296 3.1, SWu,
    "A message from port 500 has the non-ESP marker, or one from another port lacks it"]
  ike-grammar: [error, RFC 7296 3, SWu,
    "A message cannot be read or verified, a length or an SPI is wrong, or a reserved or critical bit is set"]
  ike-source-port: [error, RFC 7296 2.11, SWu,
    "A message comes from another port than the one that the UE sends to"]
  ike-message-id: [error, RFC 7296 2.2, SWu,
    "A request skips a message id, or is not the same when it is repeated; a response fits no request"]
  ike-proposal: [error, RFC 7296 2.7, SWu,
    "The SA of a response is not one of the UE's proposals with one transform of each type, or its SPI is wrong; a proposal of the ePDG is misnumbered or lacks a type"]
  ike-nonce: [error, RFC 7296 2.10, SWu,
    "A nonce has fewer than 16 octets or than half the PRF's key, or more than 256"]
  ike-nat-detection: [error, RFC 7296 2.23, SWu,
    "One of the two notifications is missing, or is no SHA-1 digest"]
  ike-authentication: [error, RFC 7296 2.16, SWu,
    "The first IKE_AUTH response lacks IDr, or AUTH where the UE has not offered EAP alone; the last AUTH has another method than 2. It is a warning if that covers a later IDr"]
  ike-configuration: [error, RFC 7296 3.15.1, SWu,
    "The CP of the last IKE_AUTH response is no CFG_REPLY or has no address, or an attribute has a wrong length"]
  ike-traffic-selectors: [error, RFC 7296 2.9, SWu,
    "The selectors are wider than the UE's, or leave out an address that the UE is given"]
  ike-notification: [error, RFC 7296 3.10, SWu,
    "A notification names a protocol without an SPI, or its data does not have the layout of TS 24.302 8.2.9"]
  ike-deletion: [error, RFC 7296 3.11, SWu,
    "A Delete has the wrong SPIs for its protocol, or the deletion of a child SA is answered without one"]
  esp-grammar: [error, RFC 4303 2, SWu,
    "The ICV, the padding or the Next Header of an ESP packet is wrong, it holds no IP packet, or it comes in UDP from port 500"]
  esp-selectors: [error, RFC 4301 5.2, SWu,
    "An ESP packet holds one that is outside the SA's traffic selectors. IPv6 of link scope is a warning, and an ICMP error about the UE's own packet is allowed"]
  esp-sequence: [warning, RFC 4303 3.3.3, SWu,
    "An ESP packet has a sequence number that has been seen, or is 0. The network may have repeated it"]
