# The AVPs of SWm, STa, S6b, SWx and S13. base.yaml explains the keys.
version: 1
avps:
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
  Specific-APN-Info: {mandatory: true}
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
  TWAN-Default-APN-Context-Id: {mandatory: false}
  Access-Network-Info: {mandatory: false}
  Local-Time-Zone: {mandatory: false}
  Time-Zone: {mandatory: false}
  Daylight-Saving-Time: {mandatory: false}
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
  # By TS 29.230. TS 29.273 gives it 1541, which is that of ERP-Authorization.
  High-Priority-Access-Info: {code: 1542, vendor: 10415, type: Unsigned32, mandatory: false}
  # No specification has this one. A gateway sends it with the M bit, so it must be known to be ignored.
  Service-Selection-Under-3GPP: {code: 493, vendor: 10415, type: UTF8String}
