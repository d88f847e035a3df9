# The AVPs of Gx and Rx. base.yaml explains the keys.
version: 1
avps:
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
             SUCCESSFUL_RESOURCE_ALLOCATION: 22, RESOURCE_MODIFICATION_REQUEST: 23, APN_AMBR_MODIFICATION_FAILURE: 29,
             DEFAULT_EPS_BEARER_QOS_MODIFICATION_FAILURE: 34, UE_LOCAL_IP_ADDRESS_CHANGE: 43}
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
    values: {UNKNOWN_RULE_NAME: 1, PCEF_MALFUNCTION: 4, RESOURCES_LIMITATION: 5, MISSING_FLOW_INFORMATION: 9,
             RESOURCE_ALLOCATION_FAILURE: 10, UNSUCCESSFUL_QOS_VALIDATION: 11, INCORRECT_FLOW_INFORMATION: 12}
  Resource-Allocation-Notification:
    mandatory: false
    values: {ENABLE_NOTIFICATION: 0}
  Specific-Action:
    mandatory: true
    values: {INDICATION_OF_RELEASE_OF_BEARER: 4, IP_CAN_CHANGE: 6, INDICATION_OF_SUCCESSFUL_RESOURCES_ALLOCATION: 8,
             INDICATION_OF_FAILED_RESOURCES_ALLOCATION: 9, ACCESS_NETWORK_INFO_REPORT: 12}
  SIP-Forking-Indication:
    values: {SINGLE_DIALOGUE: 0, SEVERAL_DIALOGUES: 1}
  Rx-Request-Type:
    values: {INITIAL_REQUEST: 0, UPDATE_REQUEST: 1, PCSCF_RESTORATION: 2}
  NetLoc-Access-Support:
    mandatory: false
    values: {NOT_SUPPORTED: 0}
  Media-Component-Status:
    mandatory: false
    values: {ACTIVE: 0, INACTIVE: 1}
  Content-Version: {mandatory: false}
  Service-URN: {type: Text}
  AF-Requested-Data:
    mandatory: false
    flags: {EPC_LEVEL_IDENTITIES: 0x1}
  Media-Type:
    values: {AUDIO: 0, VIDEO: 1, DATA: 2, APPLICATION: 3, CONTROL: 4, TEXT: 5, MESSAGE: 6}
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
