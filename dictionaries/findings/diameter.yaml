# The rules of findings: [severity, clause, topic, when it is found]. The names are stable.
version: 1
rules:
  diameter-grammar: [error, RFC 6733 3.2, Diameter,
    "An AVP is missing, repeated, unreadable, out of place, or unknown with the M bit; the header is wrong"]
  diameter-proxiable-bit-clear: [error, RFC 6733 3.2, Diameter,
    "An application's request has no P bit"]
  diameter-application-mismatch: [error, RFC 6733 6.8, Diameter,
    "Auth-Application-Id differs from the header's"]
  diameter-session-id-origin: [error, RFC 6733 8.8, Diameter,
    "Session-Id does not begin with Origin-Host"]
  diameter-identity-not-fqdn: [warning, RFC 6733 4.3.1, Diameter,
    "Origin-Host is a single label"]
  diameter-m-bit-clear: [warning, RFC 6733 4.1, Diameter,
    "An AVP lacks the M bit that its definition sets"]
  diameter-stray-avp: [warning, RFC 6733 4.1, Diameter,
    "Service-Selection under vendor 10415; Framed-IP-Address in SIP-Auth-Data-Item"]
  diameter-wrong-destination: [warning, RFC 6733 6.1.4, Diameter,
    "Destination-Host or Destination-Realm is not the node's"]
  diameter-no-cer: [error, RFC 6733 5.3, Diameter,
    "A connection starts with another request"]
  eap-malformed: [error, RFC 3748 4, Diameter,
    "EAP-Payload has a wrong length or code"]
  request-unanswered: [error, RFC 6733 6.2, Diameter,
    "A request of the core got no answer"]
  overload-report-ignored: [warning, RFC 7683 5.2.2, Diameter,
    "A peer that announces DOIC opens an ordinary session 0.5 s or more into a report of 100%. Under a lower one, only the peer knows what it held back"]
  der-auth-request-type: [warning, TS 29.273 7.1.2.1, Diameter,
    "It is not 3"]
  der-avp-missing: [warning, TS 29.273 7.1.2.1, Diameter,
    "The first DER lacks User-Name or RAT-Type; on SWm MIP6-Feature-Vector; on STa ANID or Calling-Station-Id"]
  der-user-name-not-nai: [warning, TS 29.273 7.1.2.1, Diameter,
    "User-Name has no realm"]
  str-user-name-missing: [warning, TS 29.273 7.1.2.3, Diameter,
    "STR has no User-Name"]
  str-termination-cause: [warning, RFC 6733 8.15, Diameter,
    "It is 8, SESSION_TIMEOUT, which some gateways take for USER_MOVED, though no Session-Timeout was given"]
  sar-without-mar: [warning, TS 29.273 8.1.2.2.2, Diameter,
    "An outside AAA server registers a user for whom it fetched no vector"]
  ccr-termination-cause-missing: [warning, TS 29.212 4.5.7, Diameter,
    "CCR-T has no Termination-Cause"]
  ccr-imeisv-encoding: [warning, RFC 8506 8.50, Diameter,
    "The IMEISV has one digit in each octet"]
