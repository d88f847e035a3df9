# The rules on GTP, and on a Create Session Request against the access session. diameter.yaml explains them.
# Where S2a has a clause of its own, the one given here is that of S2b.
version: 1
rules:
  gtp-grammar: [error, TS 29.274 7.7, GTP,
    "A mandatory IE is missing; an IE is unreadable or out of its range; a length, the version or the direction is wrong"]
  gtp-teid-flag-clear: [error, TS 29.274 5.5.1, GTP,
    "The header has no TEID field"]
  gtp-teid-not-zero: [error, TS 29.274 5.5.2, GTP,
    "Create Session Request or Delete PDN Connection Set Request has a TEID"]
  gtp-sequence-number: [error, TS 29.274 7.6, GTP,
    "The highest bit of the sequence number is clear in a Command, or set in a request"]
  gtp-wrong-instance: [error, TS 29.274 6.1.3, GTP,
    "An IE has an instance that means nothing in its message"]
  gtp-wrong-fteid-type: [error, TS 29.274 8.22, GTP,
    "An F-TEID has another interface's or plane's type"]
  gtp-ie-missing: [error, TS 29.274 7.2.1, GTP,
    "A conditional IE is due: Serving Network, Selection Mode, PAA, AMBR, the user-plane F-TEID, TWAN Identifier, Linked EBI, an IMSI, MSISDN or MEI that the gateway knows, the time stamp for a Maximum Wait Time, the UE's location at a deletion, or part of a bearer response"]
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
  gtp-dual-address-flag-clear: [error, TS 29.274 7.2.1, GTP,
    "IPv4v6 is asked for without DAF. A warning on S2b, where the operator may decide so"]
  gtp-paa-address: [error, TS 29.274 7.2.1, GTP,
    "The PAA lacks the DEA's static address, or has an address or a prefix length where zero is due"]
  gtp-selection-mode: [error, TS 29.274 7.2.1, GTP,
    "The subscription is called verified on S2b though the wildcard authorized the APN, or unverified though the APN is subscribed"]
  gtp-aaa-server-differs: [warning, TS 29.274 7.2.1, GTP,
    "The AAA Server Identifier is not the Origin-Host of the DEA"]
  gtp-sender-fteid-addresses: [error, TS 29.274 4.2.2.1, GTP,
    "The sender's F-TEID of a Create Session Request has addresses of both IP versions"]
  gtp-handover-without-address: [error, TS 29.274 7.2.1, GTP,
    "HI is set on S2b, and the PAA is zero"]
  gtp-serving-network-mnc: [error, TS 29.274 8.18, GTP,
    "A two-digit MNC is sent with three digits"]
  gtp-sender-fteid-changed: [error, TS 29.274 7.2.9.1, GTP,
    "Delete Session Request or Modify Bearer Command has another sender F-TEID than Create Session Request had"]
  gtp-ebi-in-use: [warning, TS 29.274 7.2.1, GTP,
    "The user's connection to another APN has this EBI, or a new dedicated bearer gets the default one's"]
  gtp-restart-not-shown: [error, TS 23.007 18, GTP,
    "Origin-State-Id changed, and Recovery is 0 before and after"]
  session-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Create Session Request has no open access session behind it. Not checked with `pgw.authorize: false`"]
  apn-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Its APN is not in the DEA"]
  pdn-type-not-authorized: [error, TS 29.274 7.2.1, Sessions,
    "Its PAA asks for an IP version that the DEA's PDN-Type rules out"]
  qos-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Its QCI or ARP differs from the DEA's"]
  ambr-not-authorized: [warning, TS 23.402 7.2.4, Sessions,
    "Its APN-AMBR differs from the DEA's"]
  access-session-left: [warning, TS 29.273 7.1.2.3.1, Sessions,
    "The PDN connection was deleted, and no STR came within `grace_seconds`. Not in MCM"]
  pdn-connection-left: [warning, TS 23.402 7.4.3, Sessions,
    "The access session ended, and no Delete Session Request within `grace_seconds`. Not for an emergency connection that a TWAN keeps when the network ends the session"]
  emergency-without-indication: [warning, TS 29.273 7.1.2.1.1, Emergency,
    "Only the APN or the identity marks an emergency, not Emergency-Services"]
  emergency-without-local-address: [error, TS 29.274 7.2.1, Emergency,
    "Create Session Request on S2b has no UE Local IP Address"]
  emergency-uses-subscription: [error, TS 29.273 7.1.2.1.4, Emergency,
    "It has an ordinary APN. A warning if only its QoS or APN-AMBR is an ordinary APN's"]
  emergency-data-differs: [warning, TS 23.402 4.5.7.2.1, Emergency,
    "Its APN, QoS or APN-AMBR differs in another way from the profile's Emergency Configuration Data"]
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
