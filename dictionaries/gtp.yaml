# GTPv2-C on S2a and S2b (TS 29.274).
version: 1

# name: [type, format of the value]
ies:
  IMSI: [1, digits]
  Cause: [2, cause]
  Recovery: [3, uint8]
  APN: [71, apn]
  AMBR: [72, ambr]
  EBI: [73, nibble]
  IP Address: [74, address]
  MEI: [75, digits]
  MSISDN: [76, digits]
  Indication: [77, indication]
  PCO: [78, options]
  PAA: [79, paa]
  Bearer QoS: [80, qos]
  RAT Type: [82, uint8]
  Serving Network: [83, plmn]
  Bearer TFT: [84, octets]
  ULI: [86, octets]
  F-TEID: [87, fteid]
  Bearer Context: [93, grouped]
  Charging ID: [94, uint32]
  Charging Characteristics: [95, octets]
  PDN Type: [99, nibble]
  UE Time Zone: [114, octets]
  Port Number: [126, uint16]
  APN Restriction: [127, uint8]
  Selection Mode: [128, nibble]
  FQ-CSID: [132, octets]
  Node Features: [152, uint8]
  EPC Timer: [156, timer]
  APCO: [163, options]
  IPv4 Configuration: [166, subnet]
  TWAN Identifier: [169, twan]
  RAN/NAS Cause: [172, octets]
  TWAN Mode: [174, uint8]
  Node Identifier: [176, octets]
  TWAN Identifier Timestamp: [179, uint32]
  Overload Control Information: [180, grouped]
  Load Control Information: [181, grouped]
  Metric: [182, uint8]
  Sequence Number: [183, uint32]
  APN and Relative Capacity: [184, capacity]
  Integer Number: [187, number]
  Millisecond Time Stamp: [188, uint48]
  Private Extension: [255, octets]

# The IEs of a message, by the name of their role: [IE, instance, presence, members of a grouped IE].
# A mandatory IE must be there and sound, a conditional one sound if there; a damaged optional one is ignored (7.7.8).
# Conditional-optional IEs are optional here (6.1.1), and so are conditional ones whose condition a PGW cannot verify.
# A repeated one is optional, and may occur several times.
# The names are keys of the journal's `fields`, so an IE that gains a role keeps the name that it had without: `EBI/0`.
messages:
  Echo Request:
    type: 1
    clause: 7.1.1
    response: Echo Response
    ies: &echo {Recovery: [Recovery, 0, mandatory], Node Features: [Node Features, 0, optional]}
  Echo Response: {type: 2, clause: 7.1.2, ies: *echo}
  Version Not Supported Indication: {type: 3, clause: 7.1.3, ies: {}}
  Create Session Request:
    type: 32
    clause: 7.2.1
    response: Create Session Response
    ies:
      IMSI: [IMSI, 0, conditional]
      MSISDN: [MSISDN, 0, optional]
      MEI: [MEI, 0, optional]
      ULI: [ULI, 0, optional]
      Serving Network: [Serving Network, 0, optional]
      RAT Type: [RAT Type, 0, mandatory]
      Indication: [Indication, 0, conditional]
      Sender F-TEID: [F-TEID, 0, mandatory]
      APN: [APN, 0, mandatory]
      Selection Mode: [Selection Mode, 0, conditional]
      PDN Type: [PDN Type, 0, optional]
      PAA: [PAA, 0, conditional]
      APN Restriction: [APN Restriction, 0, optional]
      AMBR: [AMBR, 0, conditional]
      PCO: [PCO, 0, optional]
      Bearer Context:
        - Bearer Context
        - 0
        - mandatory
        - EBI: [EBI, 0, mandatory]
          S2b-U ePDG F-TEID: [F-TEID, 5, conditional]
          S2a-U TWAN F-TEID: [F-TEID, 6, conditional]
          Bearer QoS: [Bearer QoS, 0, mandatory]
      Recovery: [Recovery, 0, optional]
      Charging Characteristics: [Charging Characteristics, 0, optional]
      UE Local IP Address: [IP Address, 0, optional]
      UE UDP Port: [Port Number, 0, optional]
      UE TCP Port: [Port Number, 2, optional]
      APCO: [APCO, 0, optional]
      ePDG IP Address: [IP Address, 3, optional]
      ePDG FQ-CSID: [FQ-CSID, 2, optional]
      TWAN FQ-CSID: [FQ-CSID, 3, optional]
      TWAN Mode: [TWAN Mode, 0, optional]
      TWAN Identifier: [TWAN Identifier, 0, optional]
      UE Time Zone: [UE Time Zone, 0, optional]
      AAA Server Identifier: [Node Identifier, 0, optional]
      WLAN Location Information: [TWAN Identifier, 1, optional]
      WLAN Location Timestamp: [TWAN Identifier Timestamp, 0, optional]
      Origination Time Stamp: [Millisecond Time Stamp, 0, optional]
      Maximum Wait Time: [Integer Number, 0, optional]
      Overload Control Information: &overload
        - Overload Control Information
        - 2
        - repeated
        - &overload_members
          Sequence Number: [Sequence Number, 0, mandatory]
          Metric: [Metric, 0, mandatory]
          Validity: [EPC Timer, 0, mandatory]
          APN: [APN, 0, repeated]
  Create Session Response:
    type: 33
    clause: 7.2.2
    ies:
      Cause: [Cause, 0, mandatory]
      PGW F-TEID: [F-TEID, 1, conditional]
      PAA: [PAA, 0, conditional]
      AMBR: [AMBR, 0, conditional]
      PCO: [PCO, 0, optional]
      Bearer Context:
        - Bearer Context
        - 0
        - conditional
        - EBI: [EBI, 0, mandatory]
          Cause: [Cause, 0, mandatory]
          S2b-U PGW F-TEID: [F-TEID, 4, conditional]
          S2a-U PGW F-TEID: [F-TEID, 5, conditional]
          Bearer QoS: [Bearer QoS, 0, conditional]
          Charging ID: [Charging ID, 0, conditional]
      Recovery: [Recovery, 0, optional]
      APCO: [APCO, 0, optional]
      IPv4 Configuration: [IPv4 Configuration, 0, optional]
      PGW FQ-CSID: [FQ-CSID, 0, optional]
      PGW Back-Off Time: [EPC Timer, 0, optional]
      Indication: [Indication, 0, optional]
      <<: &from_the_pgw
        Load Control Information:
          - Load Control Information
          - 0
          - optional
          - &load_members
            Sequence Number: [Sequence Number, 0, mandatory]
            Metric: [Metric, 0, mandatory]
            APN and Relative Capacity: [APN and Relative Capacity, 0, repeated]
        APN Load Control Information: [Load Control Information, 1, repeated, *load_members]
        Overload Control Information: [Overload Control Information, 0, repeated, *overload_members]
  Modify Bearer Request:
    type: 34
    clause: 7.2.7
    response: Modify Bearer Response
    ies:
      MEI: [MEI, 0, optional]
      Indication: [Indication, 0, optional]
      Sender F-TEID: [F-TEID, 0, optional]
      Bearer Context/0: [Bearer Context, 0, repeated, {EBI/0: [EBI, 0, mandatory]}]
      Recovery: [Recovery, 0, optional]
      UE Local IP Address: [IP Address, 1, optional]
      UE UDP Port: [Port Number, 1, optional]
      WLAN Location Information: [TWAN Identifier, 0, optional]
      WLAN Location Timestamp: [TWAN Identifier Timestamp, 0, optional]
      Overload Control Information: *overload
  Modify Bearer Response:
    type: 35
    clause: 7.2.8
    ies:
      <<: &cause_only {Cause: [Cause, 0, mandatory], Recovery: [Recovery, 0, optional], <<: *from_the_pgw}
      Bearer Context: [Bearer Context, 0, repeated, {EBI: [EBI, 0, mandatory], Cause: [Cause, 0, mandatory]}]
  Delete Session Request:
    type: 36
    clause: 7.2.9.1
    response: Delete Session Response
    ies:
      Linked EBI: [EBI, 0, conditional]
      Sender F-TEID: [F-TEID, 0, optional]
      Release Cause: [RAN/NAS Cause, 0, optional]
      PCO: [PCO, 0, optional]
      UE Time Zone: [UE Time Zone, 0, optional]
      TWAN Identifier: [TWAN Identifier, 0, optional]
      TWAN Identifier Timestamp: [TWAN Identifier Timestamp, 0, optional]
      UE Local IP Address: [IP Address, 0, optional]
      UE UDP Port: [Port Number, 0, optional]
      UE TCP Port: [Port Number, 1, optional]
      WLAN Location Information: [TWAN Identifier, 1, optional]
      WLAN Location Timestamp: [TWAN Identifier Timestamp, 1, optional]
      Overload Control Information: *overload
  Delete Session Response: {type: 37, clause: 7.2.10.1, ies: *cause_only}
  Modify Bearer Command:
    type: 64
    clause: 7.2.14.1
    response: Modify Bearer Failure Indication  # otherwise it triggers an Update Bearer Request
    ies:
      AMBR: [AMBR, 0, mandatory]
      Bearer Context: [Bearer Context, 0, mandatory, {EBI: [EBI, 0, mandatory], Bearer QoS: [Bearer QoS, 0, conditional]}]
      Sender F-TEID: [F-TEID, 0, optional]
      Overload Control Information: *overload
  Modify Bearer Failure Indication: {type: 65, clause: 7.2.14.2, ies: *cause_only}
  Create Bearer Request:
    type: 95
    clause: 7.2.3
    response: Create Bearer Response
    ies:
      Linked EBI: [EBI, 0, mandatory]
      Bearer Context:
        - Bearer Context
        - 0
        - mandatory
        - EBI: [EBI, 0, mandatory]
          TFT: [Bearer TFT, 0, mandatory]
          S2b-U PGW F-TEID: [F-TEID, 4, conditional]
          S2a-U PGW F-TEID: [F-TEID, 5, conditional]
          Bearer QoS: [Bearer QoS, 0, mandatory]
          Charging ID: [Charging ID, 0, conditional]
  Create Bearer Response:
    type: 96
    clause: 7.2.4
    ies:
      <<: &from_a_gateway
        Cause: [Cause, 0, mandatory]
        Recovery: [Recovery, 0, optional]
        FQ-CSID/2: [FQ-CSID, 2, optional]  # the ePDG's
        FQ-CSID/3: [FQ-CSID, 3, optional]  # the TWAN's
        UE Time Zone: [UE Time Zone, 0, optional]
        UE Local IP Address: [IP Address, 0, optional]
        UE UDP Port: [Port Number, 0, optional]
        UE TCP Port: [Port Number, 1, optional]
        TWAN Identifier: [TWAN Identifier, 0, optional]
        TWAN Identifier Timestamp: [TWAN Identifier Timestamp, 0, optional]
        WLAN Location Information: [TWAN Identifier, 1, optional]
        WLAN Location Timestamp: [TWAN Identifier Timestamp, 1, optional]
        Overload Control Information: *overload
      Bearer Context:
        - Bearer Context
        - 0
        - conditional
        - EBI: [EBI, 0, mandatory]
          Cause: [Cause, 0, mandatory]
          S2b-U ePDG F-TEID: [F-TEID, 8, conditional]
          S2b-U PGW F-TEID: [F-TEID, 9, conditional]
          S2a-U TWAN F-TEID: [F-TEID, 10, conditional]
          S2a-U PGW F-TEID: [F-TEID, 11, conditional]
  Update Bearer Request:
    type: 97
    clause: 7.2.15
    response: Update Bearer Response
    ies:
      Bearer Context:
        - Bearer Context
        - 0
        - mandatory
        - EBI: [EBI, 0, mandatory]
          TFT: [Bearer TFT, 0, conditional]
          Bearer QoS: [Bearer QoS, 0, conditional]
          PCO: [PCO, 0, optional]
          APCO: [APCO, 0, optional]
      AMBR: [AMBR, 0, mandatory]
  Update Bearer Response:
    type: 98
    clause: 7.2.16
    ies:
      <<: *from_a_gateway
      Bearer Context: &outcome [Bearer Context, 0, conditional, {EBI: [EBI, 0, mandatory], Cause: [Cause, 0, mandatory]}]
  Delete Bearer Request:
    type: 99
    clause: 7.2.9.2
    response: Delete Bearer Response
    ies: {Linked EBI: [EBI, 0, conditional], EBI: [EBI, 1, conditional], Cause: [Cause, 0, conditional]}
  Delete Bearer Response:
    type: 100
    clause: 7.2.10.2
    ies: {<<: *from_a_gateway, Linked EBI: [EBI, 0, conditional], Bearer Context: *outcome}
  Delete PDN Connection Set Request:
    type: 101
    clause: 7.9.1
    response: Delete PDN Connection Set Response
    ies: {PGW FQ-CSID: [FQ-CSID, 2, repeated], ePDG FQ-CSID: [FQ-CSID, 3, repeated], TWAN FQ-CSID: [FQ-CSID, 4, repeated]}
  Delete PDN Connection Set Response:
    type: 102
    clause: 7.9.2
    ies: {Cause: [Cause, 0, mandatory], Recovery: [Recovery, 0, optional]}

causes:  # 8.4
  MOVED_FROM_3GPP: 4
  REACTIVATION_REQUESTED: 8
  RECONNECTION_DISALLOWED: 9
  MOVED_TO_3GPP: 10
  INACTIVITY_TIMER_EXPIRED: 11
  REQUEST_ACCEPTED: 16
  REQUEST_ACCEPTED_PARTIALLY: 17
  NEW_PDN_TYPE_NETWORK_PREFERENCE: 18
  NEW_PDN_TYPE_SINGLE_ADDRESS_BEARER: 19
  CONTEXT_NOT_FOUND: 64
  INVALID_MESSAGE_FORMAT: 65
  INVALID_LENGTH: 67
  SERVICE_NOT_SUPPORTED: 68
  MANDATORY_IE_INCORRECT: 69
  MANDATORY_IE_MISSING: 70
  SYSTEM_FAILURE: 72
  NO_RESOURCES_AVAILABLE: 73
  MISSING_OR_UNKNOWN_APN: 78
  DENIED_IN_RAT: 82
  PREFERRED_PDN_TYPE_NOT_SUPPORTED: 83
  ALL_DYNAMIC_ADDRESSES_OCCUPIED: 84
  SERVICE_DENIED: 89
  USER_AUTHENTICATION_FAILED: 92
  APN_ACCESS_DENIED: 93
  REQUEST_REJECTED: 94
  CONDITIONAL_IE_MISSING: 103
  INVALID_PEER: 109
  APN_CONGESTION: 113
  MULTIPLE_PDN_CONNECTIONS_NOT_ALLOWED: 116
  GTPC_ENTITY_CONGESTION: 120
  LATE_OVERLAPPING_REQUEST: 121
  TIMED_OUT_REQUEST: 122

interface_types:  # 8.22
  S2B_EPDG_CONTROL: 30
  S2B_EPDG_USER: 31
  S2B_PGW_CONTROL: 32
  S2B_PGW_USER: 33
  S2A_TWAN_USER: 34
  S2A_TWAN_CONTROL: 35
  S2A_PGW_CONTROL: 36
  S2A_PGW_USER: 37
  S5_SGW_CONTROL: 6

rat_types: {WLAN: 3, EUTRAN: 6, VIRTUAL: 7}  # 8.17
twan_modes: {scm: 0x1, mcm: 0x2}  # 8.105
pdn_types: {IPV4: 1, IPV6: 2, IPV4V6: 3}  # 8.14

indication:  # 8.12: one row an octet, from bit 8 to bit 1
  - [DAF, DTF, HI, DFI, OI, ISRSI, ISRAI, SGWCI]
  - [SQCI, UIMSI, CFSI, CRSI, PS, PT, SI, MSV]
  - [RetLoc, PBIC, SRNI, S6AF, S4AF, MBMDT, ISRAU, CCRSI]
  - [CPRAI, ARRL, PPOF, PPON, PPSI, CSFBI, CLII, CPSR]
  - [NSI, UASI, DTCI, BDWI, PSCI, PCRI, AOSI, AOPI]
  - [ROAAI, EPCOSI, CPOPCI, PMTSMI, S11TF, PNSI, UNACCSI, WPMSI]

containers:  # of PCO and APCO (TS 24.008 10.5.6.3)
  PCSCF_IPV6: 0x0001
  DNS_IPV6: 0x0003
  PCSCF_IPV4: 0x000C
  DNS_IPV4: 0x000D
  IPV4_LINK_MTU: 0x0010
  PCSCF_RESELECTION: 0x0012
  IPCP: 0x8021
