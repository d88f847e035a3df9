# The numbers inside AT_TWAN_CONN_MODE, AT_DEVICE_IDENTITY, AT_TRUST_IND and EAP-3GPP-LimitedService (TS 24.302 8.1.4
# and 8.2). For a UE that uses others, put them in a file of this shape and give it to `corenet serve --dictionary`.
version: 1
twan:
  messages: {CONNECTION_CAPABILITY: 1, SCM_REQUEST: 2, SCM_RESPONSE: 3, MCM_REQUEST: 4, MCM_RESPONSE: 5}
  items:
    CONNECTIVITY_TYPE: 0
    ATTACHMENT_TYPE: 1
    APN: 2
    PDN_TYPE: 3
    AUTHORIZATIONS: 4
    CONNECTION_MODE_CAPABILITY: 5
    PROTOCOL_CONFIGURATION_OPTIONS: 6
    CAUSE: 7
    IPV4_ADDRESS: 8
    IPV6_INTERFACE_IDENTIFIER: 9
    TWAG_CP_ADDRESS: 10
    TWAG_UP_MAC_ADDRESS: 11
    SUPPORTED_WLCP_TRANSPORTS: 12
    TW1: 13
    ACCESS_CAUSE: 14

  # Values of items
  CONNECTIVITY_TYPE: {pdn: 1, nswo: 2}
  ATTACHMENT_TYPE: {initial: 1, handover: 2, emergency: 4, emergency_handover: 6}
  PDN_TYPE: {ipv4: 1, ipv6: 2, ipv4v6: 3}
  TWAG_CP_ADDRESS: {ipv4: 1, ipv6: 2, ipv4v6: 3}
  ACCESS_CAUSE: {epc_not_allowed: 2, rat_not_allowed: 3, illegal_me: 6, plmn_not_allowed: 11}

  # Bit masks of items
  AUTHORIZATIONS: {nswo: 1}
  CONNECTION_MODE_CAPABILITY: {scm: 1, mcm: 2, tscm: 4, emergency: 8}
  SUPPORTED_WLCP_TRANSPORTS: {ipv4: 1, ipv6: 2}

  trust: {trusted: 1, untrusted: 2}
  device_identity: {imei: 1, imeisv: 2}
  limited_service: {INIT_INFO: 1, NOTIF: 2}  # Message-Id
