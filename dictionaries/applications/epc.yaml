# Diameter applications and their command grammars.
#   required: exactly once (or more, if also under repeated)    optional: at most once    repeated: any number of times
# Any other AVP that the dictionary knows is allowed and ignored. `common` is added to every command of an application.
version: 1
applications:
  base:
    id: 0
    common:
      request: {required: [Origin-Host, Origin-Realm], optional: [Origin-State-Id]}
      answer: {required: [Origin-Host, Origin-Realm], optional: [Result-Code, Error-Message, Failed-AVP, Origin-State-Id]}
    commands:
      - code: 257
        clause: RFC 6733 5.3.1
        request:
          name: CER
          required: [Host-IP-Address, Vendor-Id, Product-Name]
          optional: [Firmware-Revision]
          repeated: &capabilities [Host-IP-Address, Supported-Vendor-Id, Auth-Application-Id, Acct-Application-Id,
                                   Inband-Security-Id, Vendor-Specific-Application-Id]
        answer: {name: CEA, required: [Host-IP-Address, Vendor-Id, Product-Name], repeated: *capabilities}
      - {code: 280, clause: RFC 6733 5.5.1, request: {name: DWR}, answer: {name: DWA}}
      - {code: 282, clause: RFC 6733 5.4.1, request: {name: DPR, required: [Disconnect-Cause]}, answer: {name: DPA}}

  SWm:
    id: 16777264
    client: ePDG
    server: AAA
    common: &with_sessions
      request:
        required: [Session-Id, Auth-Application-Id, Origin-Host, Origin-Realm, Destination-Realm]
        optional: [DRMP, Destination-Host, Origin-State-Id, OC-Supported-Features]
        repeated: [Proxy-Info, Route-Record, Supported-Features]
      answer: &answer
        required: [Session-Id, Origin-Host, Origin-Realm]
        optional: [DRMP, Result-Code, Experimental-Result, Error-Message, Failed-AVP, OC-Supported-Features]
        repeated: [OC-OLR, Proxy-Info, Redirect-Host, Supported-Features]
    commands:
      - code: 268
        clause: TS 29.273 7.2.2.1.1
        request:
          name: DER
          required: [Auth-Request-Type, EAP-Payload]
          optional: [User-Name, RAT-Type, Service-Selection, MIP6-Feature-Vector, Visited-Network-Identifier,
                     AAA-Failure-Indication, UE-Local-IP-Address, Terminal-Information, Emergency-Services,
                     High-Priority-Access-Info]
        answer:
          name: DEA
          required: [Auth-Application-Id, Auth-Request-Type]
          optional: [EAP-Payload, User-Name, EAP-Master-Session-Key, APN-Configuration, MIP6-Feature-Vector,
                     Mobile-Node-Identifier, Subscription-Id, Session-Timeout, 3GPP-Charging-Characteristics,
                     Emergency-Info]
      - code: 265
        clause: TS 29.273 7.2.2.1.3
        request: {name: AAR, required: [Auth-Request-Type], optional: [User-Name, AAR-Flags, UE-Local-IP-Address]}
        answer:
          name: AAA
          required: [Auth-Application-Id, Auth-Request-Type]
          optional: [User-Name, APN-Configuration, Subscription-Id, Session-Timeout, 3GPP-Charging-Characteristics]
      - code: 275
        clause: TS 29.273 7.2.2.2.1
        request: &session_termination {name: STR, required: [Termination-Cause], optional: [User-Name]}
        answer: {name: STA}
      - code: 274
        clause: TS 29.273 7.2.2.3.1
        request: &abort {name: ASR, required: [Destination-Host], optional: [User-Name, Auth-Session-State]}
        answer: {name: ASA}
      - code: 258
        clause: TS 29.273 7.2.2.4.1
        request: &re_auth {name: RAR, required: [Destination-Host, Re-Auth-Request-Type], optional: [User-Name, RAR-Flags]}
        answer: {name: RAA}

  STa:
    id: 16777250
    client: TWAN
    server: AAA
    clear_m_bit: [Subscription-Id]
    common: *with_sessions
    commands:
      - code: 268
        clause: TS 29.273 5.2.2.1.1
        request:
          name: DER
          required: [Auth-Request-Type]  # and EAP-Payload, but one that only reports on S2a is served without it
          optional: [EAP-Payload, User-Name, Calling-Station-Id, RAT-Type, ANID, MIP6-Feature-Vector, Service-Selection,
                     Visited-Network-Identifier, Terminal-Information, AAA-Failure-Indication, WLAN-Identifier,
                     DER-Flags, TWAN-Connection-Mode, TWAN-Connectivity-Parameters, IMEI-Check-In-VPLMN-Result,
                     High-Priority-Access-Info]
          repeated: [TWAG-CP-Address]
        answer:
          name: DEA
          required: [Auth-Application-Id, Auth-Request-Type]
          optional: [EAP-Payload, User-Name, EAP-Master-Session-Key, Context-Identifier, MIP6-Feature-Vector,
                     Mobile-Node-Identifier, Subscription-Id, Session-Timeout, AN-Trusted, DEA-Flags,
                     TWAN-Connection-Mode, TWAN-Connectivity-Parameters, WLCP-Key, Terminal-Information,
                     Emergency-Services, Emergency-Info]
          repeated: [APN-Configuration]
      - code: 265
        clause: TS 29.273 5.2.2.3.3
        request:
          name: AAR
          required: [Auth-Request-Type]
          optional: [User-Name, MIP6-Feature-Vector, Access-Network-Info, Local-Time-Zone]
        answer:
          name: AAA
          required: [Auth-Application-Id, Auth-Request-Type]
          optional: [Context-Identifier, Subscription-Id, Session-Timeout, Emergency-Info]
          repeated: [APN-Configuration]
      - {code: 275, clause: TS 29.273 5.2.2.4.1, request: *session_termination, answer: {name: STA}}
      - {code: 274, clause: TS 29.273 5.2.2.2.1, request: *abort, answer: {name: ASA}}
      - {code: 258, clause: TS 29.273 5.2.2.3.1, request: *re_auth, answer: {name: RAA}}

  S6b:
    id: 16777272
    client: PGW
    server: AAA
    clear_m_bit: [Terminal-Information, IMEI, Software-Version]
    common: *with_sessions
    commands:
      - code: 265
        clause: TS 29.273 9.2.2.2.1
        request:
          name: AAR
          required: [Auth-Request-Type]
          optional: [User-Name, MIP6-Agent-Info, MIP6-Feature-Vector, Visited-Network-Identifier, Service-Selection,
                     Origination-Time-Stamp, Maximum-Wait-Time, Emergency-Services, Terminal-Information]
        answer:
          name: AAA
          required: [Auth-Application-Id, Auth-Request-Type]
          optional: [MIP6-Feature-Vector, Session-Timeout, APN-Configuration]
      - {code: 275, clause: TS 29.273 9.2.2.3.1, request: *session_termination, answer: {name: STA}}
      - {code: 274, clause: TS 29.273 9.2.2.4.1, request: *abort, answer: {name: ASA}}
      - {code: 258, clause: TS 29.273 9.2.2.6.1, request: *re_auth, answer: {name: RAA}}

  SWx:
    id: 16777265
    client: AAA
    server: HSS
    clear_m_bit: [AN-Trusted]
    common:
      request:
        required: [Session-Id, Vendor-Specific-Application-Id, Auth-Session-State, Origin-Host, Origin-Realm,
                   Destination-Realm, User-Name]
        optional: [DRMP, Destination-Host, Origin-State-Id, OC-Supported-Features, Visited-Network-Identifier,
                   Terminal-Information]
        repeated: [Proxy-Info, Route-Record, Supported-Features]
      answer:
        <<: *answer
        required: [Session-Id, Vendor-Specific-Application-Id, Auth-Session-State, Origin-Host, Origin-Realm]
    commands:
      - code: 303
        clause: TS 29.273 8.2.2.1
        request:
          name: MAR
          required: [SIP-Auth-Data-Item, SIP-Number-Auth-Items]
          optional: [RAT-Type, AN-Trusted, ANID, AAA-Failure-Indication]
        answer: {name: MAA, required: [User-Name], optional: [SIP-Number-Auth-Items, 3GPP-AAA-Server-Name], repeated: [SIP-Auth-Data-Item]}
      - code: 301
        clause: TS 29.273 8.2.2.3
        request:
          name: SAR
          required: [Server-Assignment-Type]
          optional: [Service-Selection, Context-Identifier, MIP6-Agent-Info, Emergency-Services]
          repeated: [Active-APN]
        answer: {name: SAA, required: [User-Name], optional: [Non-3GPP-User-Data, 3GPP-AAA-Server-Name]}
      - code: 304
        clause: TS 29.273 8.2.2.4
        request: {name: RTR, required: [Destination-Host, Deregistration-Reason]}
        answer: {name: RTA}
      - code: 305
        clause: TS 29.273 8.2.2.2
        request: {name: PPR, required: [Destination-Host], optional: [Non-3GPP-User-Data, PPR-Flags]}
        answer: {name: PPA}

  S13:
    id: 16777252
    client: AAA
    server: EIR
    commands:
      - code: 324
        clause: TS 29.272 7.2.19
        request:
          name: ECR
          required: [Session-Id, Auth-Session-State, Origin-Host, Origin-Realm, Destination-Realm, Terminal-Information]
          optional: [DRMP, Vendor-Specific-Application-Id, Destination-Host, Origin-State-Id, User-Name]
          repeated: [Proxy-Info, Route-Record]
        answer:
          name: ECA
          required: [Session-Id, Auth-Session-State, Origin-Host, Origin-Realm]
          optional: [DRMP, Vendor-Specific-Application-Id, Result-Code, Experimental-Result, Equipment-Status,
                     Error-Message, Failed-AVP]
          repeated: [Proxy-Info]
