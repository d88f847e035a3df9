# AVPs, on top of python-diameter's dictionary. An entry without a code amends the library's AVP of that name.
#   mandatory: the M bit as we send it    values, flags: names of numbers and of bit masks
#   closed: a request with another value is refused    required: members that a grouped AVP must have
version: 1
avps:
  # RFC 6733
  Origin-Host: {type: DiameterIdentity, mandatory: true}
  Origin-Realm: {type: DiameterIdentity, mandatory: true}
  Destination-Host: {type: DiameterIdentity, mandatory: true}
  Destination-Realm: {type: DiameterIdentity, mandatory: true}
  Route-Record: {type: DiameterIdentity, mandatory: true}
  Proxy-Host: {type: DiameterIdentity, mandatory: true}
  Proxy-Info: {mandatory: true, required: [Proxy-Host, Proxy-State]}
  Redirect-Host: {mandatory: true}
  Product-Name: {mandatory: false}
  Firmware-Revision: {mandatory: false}
  Error-Message: {mandatory: false}
  Failed-AVP: {mandatory: true}
  Experimental-Result: {mandatory: true}
  Auth-Request-Type:
    closed: true
    values: {AUTHENTICATE_ONLY: 1, AUTHORIZE_ONLY: 2, AUTHORIZE_AUTHENTICATE: 3}
  Auth-Session-State:
    closed: true
    values: {STATE_MAINTAINED: 0, NO_STATE_MAINTAINED: 1}
  Re-Auth-Request-Type:
    values: {AUTHORIZE_ONLY: 0, AUTHORIZE_AUTHENTICATE: 1}
  Disconnect-Cause:
    values: {REBOOTING: 0, BUSY: 1, DO_NOT_WANT_TO_TALK_TO_YOU: 2}
  Inband-Security-Id:
    values: {NO_INBAND_SECURITY: 0, TLS: 1}
  Termination-Cause:
    values: {LOGOUT: 1, SERVICE_NOT_PROVIDED: 2, BAD_ANSWER: 3, ADMINISTRATIVE: 4, LINK_BROKEN: 5, AUTH_EXPIRED: 6,
             USER_MOVED: 7, SESSION_TIMEOUT: 8}
  Result-Code:
    values:
      MULTI_ROUND_AUTH: 1001
      SUCCESS: 2001
      LIMITED_SUCCESS: 2002
      COMMAND_UNSUPPORTED: 3001
      UNABLE_TO_DELIVER: 3002
      REALM_NOT_SERVED: 3003
      TOO_BUSY: 3004
      LOOP_DETECTED: 3005
      REDIRECT_INDICATION: 3006
      APPLICATION_UNSUPPORTED: 3007
      INVALID_HDR_BITS: 3008
      INVALID_AVP_BITS: 3009
      UNKNOWN_PEER: 3010
      AUTHENTICATION_REJECTED: 4001
      AVP_UNSUPPORTED: 5001
      UNKNOWN_SESSION_ID: 5002
      AUTHORIZATION_REJECTED: 5003
      INVALID_AVP_VALUE: 5004
      MISSING_AVP: 5005
      RESOURCES_EXCEEDED: 5006
      CONTRADICTING_AVPS: 5007
      AVP_NOT_ALLOWED: 5008
      AVP_OCCURS_TOO_MANY_TIMES: 5009
      NO_COMMON_APPLICATION: 5010
      UNSUPPORTED_VERSION: 5011
      UNABLE_TO_COMPLY: 5012
      INVALID_BIT_IN_HEADER: 5013
      INVALID_AVP_LENGTH: 5014
      INVALID_MESSAGE_LENGTH: 5015
      NO_COMMON_SECURITY: 5017
      USER_UNKNOWN: 5030
  Experimental-Result-Code:  # of vendor 10415
    values:
      USER_UNKNOWN: 5001
      IDENTITY_NOT_REGISTERED: 5003
      ROAMING_NOT_ALLOWED: 5004
      IDENTITY_ALREADY_REGISTERED: 5005
      AUTH_SCHEME_NOT_SUPPORTED: 5006
      FILTER_RESTRICTIONS: 5062
      IP_CAN_SESSION_NOT_AVAILABLE: 5065
      UNAUTHORIZED_NON_EMERGENCY_SESSION: 5066
      INITIAL_PARAMETERS: 5140
      TRAFFIC_MAPPING_INFO_REJECTED: 5144
      EQUIPMENT_UNKNOWN: 5422
      USER_NO_NON_3GPP_SUBSCRIPTION: 5450
      USER_NO_APN_SUBSCRIPTION: 5451
      RAT_TYPE_NOT_ALLOWED: 5452
      LATE_OVERLAPPING_REQUEST: 5453
      TIMED_OUT_REQUEST: 5454
      ILLEGAL_EQUIPMENT: 5554

  # RFC 4072, 5447, 5778, 5779, 7683, 7944 and 8506
  EAP-Payload: {mandatory: true}
  EAP-Master-Session-Key: {mandatory: false}
  Service-Selection: {mandatory: true}
  Mobile-Node-Identifier: {mandatory: true}
  MIP6-Agent-Info: {mandatory: true}
  MIP-Home-Agent-Address: {mandatory: true}
  MIP-Home-Agent-Host: {mandatory: true}
  MIP-Session-Key: {mandatory: false}  # sent only on request, and skippable by those who do not expect it
  MIP6-Feature-Vector:
    mandatory: true
    flags: {MIP6_INTEGRATED: 0x1, LOCAL_HOME_AGENT_ASSIGNMENT: 0x2, PMIP6_SUPPORTED: 0x10000000000,
            ASSIGN_LOCAL_IP: 0x80000000000, MIP4_SUPPORTED: 0x100000000000, GTPV2_SUPPORTED: 0x400000000000}
  DRMP:
    mandatory: false
    values: {PRIORITY_0: 0}
  OC-Supported-Features: {mandatory: false}
  OC-Feature-Vector: {mandatory: false, flags: {OLR_DEFAULT_ALGO: 0x1}}
  OC-OLR: {mandatory: false}
  OC-Sequence-Number: {mandatory: false}
  OC-Report-Type: {mandatory: false, values: {HOST_REPORT: 0, REALM_REPORT: 1}}
  OC-Reduction-Percentage: {mandatory: false}
  OC-Validity-Duration: {mandatory: false}
  CC-Request-Type:
    closed: true
    values: {INITIAL_REQUEST: 1, UPDATE_REQUEST: 2, TERMINATION_REQUEST: 3}
  Subscription-Id: {mandatory: true, required: [Subscription-Id-Type, Subscription-Id-Data]}
  Subscription-Id-Type:
    values: {END_USER_E164: 0, END_USER_IMSI: 1, END_USER_SIP_URI: 2, END_USER_NAI: 3, END_USER_PRIVATE: 4}
  User-Equipment-Info: {mandatory: false, required: [User-Equipment-Info-Type, User-Equipment-Info-Value]}
  User-Equipment-Info-Type:
    mandatory: false
    values: {IMEISV: 0, MAC: 1, EUI64: 2, MODIFIED_EUI64: 3}
  User-Equipment-Info-Value: {mandatory: false}

  # TS 29.229. The library gives the SIP- names to the IETF's AVPs, which SWx does not use.
  Visited-Network-Identifier: {type: DiameterIdentity, mandatory: true}  # an OctetString that holds a domain name
  SIP-Number-Auth-Items: {code: 607, vendor: 10415, mandatory: true}
  SIP-Authentication-Scheme: {code: 608, vendor: 10415, mandatory: true}
  SIP-Authenticate: {code: 609, vendor: 10415, mandatory: true}
  SIP-Authorization: {code: 610, vendor: 10415, mandatory: true}
  SIP-Auth-Data-Item: {code: 612, vendor: 10415, mandatory: true}
  SIP-Item-Number: {code: 613, vendor: 10415, mandatory: true}
  Confidentiality-Key: {mandatory: true}
  Integrity-Key: {mandatory: true}
  Supported-Features: {mandatory: false}
  Feature-List-ID: {mandatory: false}
  Feature-List: {mandatory: false}
  Deregistration-Reason: {mandatory: true, required: [Reason-Code]}
  Reason-Code:
    mandatory: true
    values: {PERMANENT_TERMINATION: 0, NEW_SERVER_ASSIGNED: 1}
  Server-Assignment-Type:
    mandatory: true
    closed: true
    values: {REGISTRATION: 1, USER_DEREGISTRATION: 5, ADMINISTRATIVE_DEREGISTRATION: 8, AUTHENTICATION_FAILURE: 9,
             AUTHENTICATION_TIMEOUT: 10, AAA_USER_DATA_REQUEST: 12, PGW_UPDATE: 13, RESTORATION: 14}

  # TS 29.272
  Terminal-Information: {mandatory: true}
  IMEI: {mandatory: true}
  Software-Version: {mandatory: true}
  Context-Identifier: {mandatory: true}
  APN-Configuration: {mandatory: true}
  EPS-Subscribed-QoS-Profile: {mandatory: true}
  AMBR: {mandatory: true}
  Emergency-Info: {mandatory: false}
  PDN-Type:
    mandatory: true
    values: {IPV4: 0, IPV6: 1, IPV4V6: 2, IPV4_OR_IPV6: 3}
  PDN-GW-Allocation-Type:
    mandatory: true
    values: {STATIC: 0, DYNAMIC: 1}
  Equipment-Status:
    mandatory: true
    values: {PERMITTED: 0, PROHIBITED: 1, TRACKED: 2}

  # TS 29.273
  3GPP-AAA-Server-Name: {type: DiameterIdentity, mandatory: true}
  Non-3GPP-User-Data: {mandatory: true}
  Non-3GPP-IP-Access:
    mandatory: true
    values: {ALLOWED: 0, BARRED: 1}
  Non-3GPP-IP-Access-APN:
    mandatory: true
    values: {ENABLE: 0, DISABLE: 1}
  ANID: {mandatory: true}
  AN-Trusted:
    mandatory: true
    values: {TRUSTED: 0, UNTRUSTED: 1}
  AAA-Failure-Indication:
    mandatory: false
    flags: {AAA_FAILURE: 0x1}
  Emergency-Services:
    mandatory: false
    flags: {EMERGENCY_INDICATION: 0x1}
  AAR-Flags: {mandatory: false}
  RAR-Flags:
    mandatory: false
    flags: {TRUST_RELATIONSHIP_UPDATE: 0x1, PCSCF_RESTORATION: 0x2}
  PPR-Flags:
    mandatory: false
    flags: {RESET: 0x1, ACCESS_NETWORK_INFO: 0x2, UE_TIME_ZONE: 0x4, PCSCF_RESTORATION: 0x8}
  DER-Flags:
    mandatory: false
    flags: {NSWO_CAPABILITY: 0x1, S2A_CONNECTIVITY: 0x2, IMEI_CHECK_REQUIRED_IN_VPLMN: 0x4,
            IMEI_CHECK_REQUEST_IN_VPLMN: 0x8, EMERGENCY_CAPABILITY: 0x10}
  DEA-Flags:
    mandatory: false
    flags: {NSWO_AUTHORIZATION: 0x1, S2A_CONNECTIVITY: 0x2, IMEI_CHECK_REQUEST_IN_VPLMN: 0x4}
  IMEI-Check-In-VPLMN-Result:
    mandatory: false
    values: {PASSED: 0, ILLEGAL_ME: 1}
  WLAN-Identifier: {mandatory: false}
  SSID: {mandatory: false}
  HESSID: {mandatory: false}
  TWAN-Access-Info: {mandatory: false}
  Access-Authorization-Flags:
    mandatory: false
    flags: {EPC: 0x1, NSWO: 0x2}
  TWAN-Connection-Mode:
    mandatory: false
    flags: {TSCM: 0x1, SCM: 0x2, MCM: 0x4}
  TWAN-Connectivity-Parameters: {mandatory: false}
  Connectivity-Flags:
    mandatory: false
    flags: {INITIAL_ATTACH: 0x1}
  TWAN-PCO: {mandatory: false}
  TWAG-CP-Address: {mandatory: false}
  TWAN-S2a-Failure-Cause:
    mandatory: false
    values: {NO_RESOURCES: 26, UNKNOWN_APN: 27, AUTHENTICATION_FAILED: 29, REFUSED: 30, UNSPECIFIED: 31,
             NOT_SUPPORTED: 32, NOT_SUBSCRIBED: 33, OUT_OF_ORDER: 34, NETWORK_FAILURE: 38, IPV4_ONLY: 50, IPV6_ONLY: 51,
             NO_SUCH_CONNECTION: 54, MULTIPLE_ACCESSES_NOT_ALLOWED: 113}
  SM-Back-Off-Timer: {mandatory: false}
  WLCP-Key: {mandatory: false}
  Origination-Time-Stamp: {mandatory: false}
  Maximum-Wait-Time: {mandatory: false}
  TWAG-UP-Address: {type: UTF8String, mandatory: false}
  High-Priority-Access-Info: {code: 1542, vendor: 10415, type: Unsigned32, mandatory: false}
  # No specification has this one. A gateway sends it with the M bit, so it must be known to be ignored.
  Service-Selection-Under-3GPP: {code: 493, vendor: 10415, type: UTF8String}

  # TS 29.212, 29.214, 29.061 and 32.299
  RAT-Type:
    mandatory: true
    values: {WLAN: 0, VIRTUAL: 1, UTRAN: 1000, GERAN: 1001, EUTRAN: 1004}
  IP-CAN-Type:
    mandatory: true
    values: {3GPP_GPRS: 0, 3GPP_EPS: 5, NON_3GPP_EPS: 6}
  Event-Trigger:
    mandatory: true
    values: {QOS_CHANGE: 1, RAT_CHANGE: 2, IP_CAN_CHANGE: 7, DEFAULT_EPS_BEARER_QOS_CHANGE: 20, AN_GW_CHANGE: 21,
             RESOURCE_MODIFICATION_REQUEST: 23, UE_LOCAL_IP_ADDRESS_CHANGE: 43}
  Network-Request-Support:
    mandatory: true
    values: {NOT_SUPPORTED: 0, SUPPORTED: 1}
  Bearer-Control-Mode:
    mandatory: true
    values: {UE_ONLY: 0, UE_NW: 2}
  Flow-Direction:
    mandatory: false
    values: {UNSPECIFIED: 0, DOWNLINK: 1, UPLINK: 2, BIDIRECTIONAL: 3}
  Flow-Status:
    mandatory: true
    values: {ENABLED_UPLINK: 0, ENABLED_DOWNLINK: 1, ENABLED: 2, DISABLED: 3, REMOVED: 4}
  Pre-emption-Capability:
    mandatory: false
    values: {ENABLED: 0, DISABLED: 1}
  Pre-emption-Vulnerability:
    mandatory: false
    values: {ENABLED: 0, DISABLED: 1}
  Allocation-Retention-Priority: {mandatory: false}
  Priority-Level: {mandatory: false}
  QoS-Class-Identifier: {mandatory: true}
  QoS-Information: {mandatory: true}
  Default-EPS-Bearer-QoS: {mandatory: false}
  APN-Aggregate-Max-Bitrate-UL: {mandatory: false}
  APN-Aggregate-Max-Bitrate-DL: {mandatory: false}
  Max-Requested-Bandwidth-UL: {mandatory: true}
  Max-Requested-Bandwidth-DL: {mandatory: true}
  Charging-Rule-Install: {mandatory: true}
  Charging-Rule-Definition: {mandatory: true}
  Charging-Rule-Name: {type: Text, mandatory: true}
  PCC-Rule-Status:
    values: {ACTIVE: 0, INACTIVE: 1}
  Rule-Failure-Code:
    values: {RESOURCES_LIMITATION: 5, MISSING_FLOW_INFORMATION: 9, RESOURCE_ALLOCATION_FAILURE: 10}
  Service-URN: {type: Text}
  AF-Requested-Data:
    mandatory: false
    flags: {EPC_LEVEL_IDENTITIES: 0x1}
  Media-Type:
    values: {AUDIO: 0, VIDEO: 1}
  Flow-Usage:
    values: {NO_INFORMATION: 0, RTCP: 1, AF_SIGNALLING: 2}
  Abort-Cause:
    values: {BEARER_RELEASED: 0, INSUFFICIENT_SERVER_RESOURCES: 1, INSUFFICIENT_BEARER_RESOURCES: 2}
  Precedence: {mandatory: true}
  Flow-Information: {mandatory: false}
  Flow-Description: {type: Text, mandatory: true}
  AN-GW-Address: {mandatory: false}
  UE-Local-IP-Address: {mandatory: false}
  UDP-Source-Port: {mandatory: false}
  3GPP-TWAN-Identifier: {mandatory: false}
  3GPP-SGSN-MCC-MNC: {mandatory: false}
  Served-Party-IP-Address: {mandatory: true}
