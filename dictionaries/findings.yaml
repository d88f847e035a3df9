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
  gtp-grammar: [error, TS 29.274 7.7, GTP,
    "A mandatory IE is missing; an IE is unreadable; a length or the version is wrong"]
  gtp-teid-flag-clear: [error, TS 29.274 5.5.1, GTP,
    "The header has no TEID field"]
  gtp-teid-not-zero: [error, TS 29.274 5.5.2, GTP,
    "Create Session Request has a TEID"]
  gtp-wrong-instance: [error, TS 29.274 6.1.3, GTP,
    "An IE has an instance that means nothing in its message"]
  gtp-wrong-fteid-type: [error, TS 29.274 8.22, GTP,
    "An F-TEID has another interface's or plane's type"]
  gtp-ie-missing: [error, TS 29.274 7.2.1, GTP,
    "A conditional IE is due: Serving Network, Selection Mode, PAA, AMBR, the user-plane F-TEID, TWAN Identifier, Linked EBI, an MSISDN or MEI that the gateway knows, or part of a bearer response"]
  gtp-ie-not-for-interface: [warning, TS 29.274 7.2.1, GTP,
    "PDN Type, ULI, APN Restriction; PCO on S2b; an IE of S2a on S2b, or the reverse"]
  gtp-apn-without-operator-identifier: [error, TS 29.274 8.6, GTP,
    "The APN lacks `.mncNNN.mccNNN.gprs`. Most gateways leave it out"]
  gtp-senseless-value: [warning, TS 29.274 7.2.1, GTP,
    "The EBI or the sender's TEID is 0; the RAT on S2b is neither WLAN nor virtual"]
  gtp-arp-out-of-range: [error, TS 29.274 8.15, GTP,
    "The priority level is 0"]
  gtp-ambr-zero: [warning, TS 29.274 8.7, GTP,
    "The APN-AMBR is 0"]
  gtp-indication-flag: [warning, TS 29.274 7.2.1, GTP,
    "A flag of another interface is set, such as ISRAU in place of HI"]
  gtp-dual-address-flag-clear: [warning, TS 29.274 7.2.1, GTP,
    "IPv4v6 is asked for without DAF"]
  gtp-handover-without-address: [error, TS 29.274 7.2.1, GTP,
    "HI is set on S2b, and the PAA is zero"]
  gtp-serving-network-mnc: [error, TS 29.274 8.18, GTP,
    "A two-digit MNC is sent with three digits"]
  gtp-sender-fteid-changed: [error, TS 29.274 7.2.9.1, GTP,
    "Delete Session Request has another sender F-TEID than Create Session Request had"]
  gtp-ebi-in-use: [warning, TS 29.274 7.2.1, GTP,
    "The user's connection to another APN has this EBI, or a new dedicated bearer gets the default one's"]
  gtp-restart-not-shown: [warning, TS 23.007 18, GTP,
    "Origin-State-Id changed, and Recovery is 0 before and after"]
  session-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Create Session Request has no open access session behind it. Not checked with `pgw.authorize: false`"]
  apn-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Its APN is not in the DEA"]
  qos-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Its QCI or ARP differs from the DEA's"]
  ambr-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Its APN-AMBR differs from the DEA's"]
  access-session-left: [warning, TS 23.402 7.4.3, Sessions,
    "The PDN connection was deleted, and no STR came within `grace_seconds`. Not in MCM"]
  pdn-connection-left: [warning, TS 23.402 7.4.3, Sessions,
    "The access session ended, and no Delete Session Request within `grace_seconds`"]
  emergency-without-indication: [warning, TS 23.402 7.2.5, Emergency,
    "Only the APN or the identity marks an emergency, not Emergency-Services"]
  emergency-without-local-address: [error, TS 29.274 7.2.1, Emergency,
    "Create Session Request on S2b has no UE Local IP Address"]
  emergency-uses-subscription: [warning, TS 23.402 7.2.5, Emergency,
    "It has an ordinary APN, or an ordinary APN's QoS or APN-AMBR"]
  emergency-data-differs: [warning, TS 23.402 4.5.7.2.1, Emergency,
    "Its QoS or APN-AMBR differs in another way from the profile's Emergency Configuration Data"]
  emergency-second-connection: [error, TS 23.402 4.5.7.2.7, Emergency,
    "The caller has an emergency connection already"]
  unauthenticated-without-mei: [error, TS 29.274 7.2.1, Emergency,
    "An unauthenticated caller's request has no MEI"]
  unauthenticated-without-uimsi: [error, TS 29.274 7.2.1, Emergency,
    "An IMSI that was not authenticated is sent without UIMSI"]
  unauthenticated-mei-differs: [warning, TS 23.402 7.2.5, Emergency,
    "Its MEI is not the IMEI that the AAA server admitted"]
  twan-mode-differs: [error, TS 29.274 7.2.1, Trusted WLAN and RADIUS,
    "The Trusted WLAN Mode Indication is not the mode that was negotiated"]
  twan-rat-type: [error, TS 29.274 7.2.1, Trusted WLAN and RADIUS,
    "The RAT on S2a is not WLAN"]
  twan-options-container: [warning, TS 29.274 7.2.1, Trusted WLAN and RADIUS,
    "PCO in TSCM, or APCO in SCM or MCM"]
  twan-emergency-in-tscm: [warning, TS 23.402 16.2.1a, Trusted WLAN and RADIUS,
    "The emergency APN is asked for in TSCM"]
  twan-s2a-result: [warning, TS 23.402 16.2.1, Trusted WLAN and RADIUS,
    "In SCM, the DER after S2a gives no result, or another than the PGW gave"]
  twan-wlcp-address-missing: [warning, TS 23.402 16.2.1, Trusted WLAN and RADIUS,
    "MCM is announced without TWAG-CP-Address"]
  radius-grammar: [error, RFC 2865 3, Trusted WLAN and RADIUS,
    "A length is wrong, or the packet is no request"]
  radius-authenticator: [error, RFC 3579 3.2, Trusted WLAN and RADIUS,
    "Message-Authenticator is missing, or the secret is wrong"]
