# The rules of findings: [severity, clause, topic, when it is found]. The names are stable.
version: 1
rules:
  diameter-grammar: [error, RFC 6733 3.2, Diameter,
    "An AVP is missing, repeated, unreadable, out of place, or unknown with the M bit; the header is wrong; OC-Feature-Vector lacks the loss algorithm"]
  diameter-proxiable-bit-clear: [error, RFC 6733 3.2, Diameter,
    "An application's request has no P bit"]
  diameter-application-mismatch: [error, RFC 6733 6.8, Diameter,
    "Auth-Application-Id differs from the header's; an answer is in an application that the core does not have"]
  diameter-session-id-origin: [error, RFC 6733 8.8, Diameter,
    "Session-Id does not begin with Origin-Host"]
  diameter-identity-not-fqdn: [error, RFC 6733 4.3.1, Diameter,
    "Origin-Host is a single label"]
  diameter-m-bit-clear: [error, RFC 6733 4.1, Diameter,
    "An AVP lacks the M bit that its definition sets. On Gx it is a warning"]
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
  der-auth-request-type: [error, TS 29.273 7.1.2.1.1, Diameter,
    "It is not 3"]
  der-avp-missing: [error, TS 29.273 7.1.2.1.1, Diameter,
    "The first DER lacks User-Name; on STa RAT-Type, ANID or Calling-Station-Id. No RAT-Type on SWm is a warning"]
  der-user-name-not-nai: [error, TS 29.273 7.1.2.1.1, Diameter,
    "User-Name has no realm, or lacks the digit that the UE put before its IMSI"]
  der-apn: [error, TS 29.273 7.1.2.1.1, Diameter,
    "Service-Selection has an operator identifier, or stands beside Emergency-Services"]
  aar-auth-request-type: [error, TS 29.273 7.1.2.2.1, Diameter,
    "It is not 2"]
  aar-avp-missing: [error, TS 29.273 7.1.2.2.1, Diameter,
    "AAR lacks User-Name; on S6b the mobility protocol, the APN or the PGW's PLMN; on STa after a RAR the location or the time zone"]
  user-name-not-permanent: [error, TS 29.273 7.1.2.3.1, Diameter,
    "In AAR or STR, User-Name is not IMSI@realm: it has no realm, has a leading digit, or is a pseudonym"]
  str-user-name-missing: [error, TS 29.273 7.1.2.3.1, Diameter,
    "STR has no User-Name, and its cause is not ADMINISTRATIVE"]
  str-termination-cause: [warning, TS 29.273 7.1.2.3.1, Diameter,
    "The cause is 8, SESSION_TIMEOUT, though less than half of that time has passed. Some gateways take 8 for USER_MOVED, which is 7"]
  sar-without-mar: [warning, TS 29.273 8.1.2.2.2.2, Diameter,
    "An outside AAA server registers a user for whom it has fetched no vector since the last deregistration"]
  ccr-termination-cause-missing: [warning, TS 29.212 4.5.7, Diameter,
    "CCR-T has no Termination-Cause"]
  ccr-imeisv-encoding: [warning, RFC 8506 8.50, Diameter,
    "The IMEISV has one digit in each octet"]
