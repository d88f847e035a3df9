# Gx and Rx. epc.yaml explains the keys.
version: 1
applications:
  Gx:
    id: 16777238
    client: PGW
    server: PCRF
    clear_m_bit: [RAT-Type, AN-Trusted]
    common: &with_sessions
      request:
        required: [Session-Id, Auth-Application-Id, Origin-Host, Origin-Realm, Destination-Realm]
        optional: [DRMP, Destination-Host, Origin-State-Id, OC-Supported-Features]
        repeated: [Proxy-Info, Route-Record, Supported-Features]
      answer:
        required: [Session-Id, Origin-Host, Origin-Realm]
        optional: [DRMP, Result-Code, Experimental-Result, Error-Message, Failed-AVP, OC-Supported-Features]
        repeated: [OC-OLR, Proxy-Info, Redirect-Host, Supported-Features]
    commands:
      - code: 272
        clause: TS 29.212 5.6.2
        request:
          name: CCR
          required: [CC-Request-Type, CC-Request-Number]
          optional: [Network-Request-Support, Framed-IP-Address, Framed-IPv6-Prefix, IP-CAN-Type, RAT-Type, AN-Trusted,
                     Termination-Cause, User-Equipment-Info, QoS-Information, Default-EPS-Bearer-QoS, 3GPP-SGSN-MCC-MNC,
                     Called-Station-Id, UE-Local-IP-Address, UDP-Source-Port, 3GPP-TWAN-Identifier]
          repeated: [Subscription-Id, AN-GW-Address, Event-Trigger, Charging-Rule-Report]
        answer:
          name: CCA
          required: [Auth-Application-Id, CC-Request-Type, CC-Request-Number]
          optional: [Bearer-Control-Mode, Default-EPS-Bearer-QoS]
          repeated: [Event-Trigger, Charging-Rule-Install, Charging-Rule-Remove, QoS-Information]
      - code: 258
        clause: TS 29.212 5.6.4
        request:
          name: RAR
          required: [Destination-Host, Re-Auth-Request-Type]
          optional: [Session-Release-Cause, Default-EPS-Bearer-QoS]
          repeated: [Event-Trigger, Charging-Rule-Install, Charging-Rule-Remove, QoS-Information]
        answer: {name: RAA, repeated: [Charging-Rule-Report]}

  Rx:
    id: 16777236
    client: P-CSCF
    server: PCRF
    clear_m_bit: [RAT-Type, AN-Trusted]
    common: *with_sessions
    commands:
      - code: 265
        clause: TS 29.214 5.6.1
        request:
          name: AAR
          optional: [Framed-IP-Address, Framed-IPv6-Prefix, Service-URN, AF-Requested-Data, SIP-Forking-Indication,
                     Rx-Request-Type]
          repeated: [Media-Component-Description, Subscription-Id, Specific-Action, Required-Access-Info]
        answer:
          name: AAA
          required: [Auth-Application-Id]
          optional: [IP-CAN-Type, RAT-Type, AN-Trusted, User-Equipment-Info, NetLoc-Access-Support]
          repeated: [Subscription-Id, AN-GW-Address]
      - code: 258
        clause: TS 29.214 5.6.3
        request:
          name: RAR
          required: [Destination-Host, Specific-Action]
          optional: [Abort-Cause, IP-CAN-Type, RAT-Type, AN-Trusted]
          repeated: [Specific-Action, Flows, AN-GW-Address]
        answer: {name: RAA}
      - code: 275
        clause: TS 29.214 5.6.5
        request: {name: STR, required: [Termination-Cause], repeated: [Required-Access-Info]}
        answer: {name: STA, optional: [NetLoc-Access-Support]}
      - code: 274
        clause: TS 29.214 5.6.7
        request: {name: ASR, required: [Destination-Host, Abort-Cause]}
        answer: {name: ASA}
