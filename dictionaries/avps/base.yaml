# AVPs, on top of python-diameter's dictionary. An entry without a code amends the library's AVP of that name.
#   code, vendor: of a new AVP; no vendor means the IETF    type: as RFC 6733 4.2 and 4.3 name it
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
      ERROR_IN_ASSIGNMENT_TYPE: 5007
      INVALID_SERVICE_INFORMATION: 5061
      FILTER_RESTRICTIONS: 5062
      REQUESTED_SERVICE_NOT_AUTHORIZED: 5063
      DUPLICATED_AF_SESSION: 5064
      IP_CAN_SESSION_NOT_AVAILABLE: 5065
      UNAUTHORIZED_NON_EMERGENCY_SESSION: 5066
      INITIAL_PARAMETERS: 5140
      PCC_RULE_EVENT: 5142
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
