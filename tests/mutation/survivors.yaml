# Each mutant that does not fail the run by its name. A `*` in a pattern stands for any text.

# The text allows the mutant. Some of these get a warning.
allowed:
  - clause: RFC 6733 5.3.1
    reason: The AVP is optional, or its value is the sender's own. SWm is still advertised in the other of the two ways
    mutants:
      - "SWm CER: drop Auth-Application-Id*"
      - "SWm CER: alter Auth-Application-Id.1"
      - "SWm CER: drop Vendor-Specific-Application-Id"
      - "SWm CER: drop Vendor-Specific-Application-Id.1"
      - "SWm CER: alter Vendor-Specific-Application-Id.1.*"
      - "SWm CER: * Origin-State-Id"
      - "SWm CER: * Supported-Vendor-Id"
      - "SWm CER: alter Product-Name"
      - "SWm CER: alter Vendor-Id"
  - clause: RFC 6733 6.6
    reason: The realm is a matter of the operator's routing. Another than the AAA server's gets a warning
    mutants: ["SWm *: alter Destination-Realm"]
  - clause: RFC 7683 5.1.1
    reason: OC-Feature-Vector is optional
    mutants: ["SWm *: drop OC-Supported-Features.OC-Feature-Vector"]
  - clause: TS 29.273 7.2.2 and annex D
    reason: DRMP is optional, and its values are the operator's
    mutants: ["SWm *: * DRMP"]
  - clause: TS 29.273 7.1.2.1.1
    reason: These are optional. RAT-Type is due only if the ePDG knows the access, and its absence gets a warning
    mutants: ["SWm DER *: * MIP6-Feature-Vector", "SWm DER *: drop UE-Local-IP-Address", "SWm DER *: drop RAT-Type"]
  - clause: TS 29.273 7.2.2.1.1
    reason: The grammar makes them optional, and the first DER has had them. The table may ask for more, so it warns
    mutants:
      - "SWm DER (later): drop User-Name"
      - "SWm DER (later): drop Service-Selection"
      - "SWm DER (later): drop Emergency-Services"
  - clause: TS 29.274 5.5.1 and 12.3.9.3
    reason: The message priority is optional, and its values are the operator's
    mutants: ["S2b *: * header.priority"]
  - clause: TS 29.274 7.2.1
    reason: The IE is optional. APCO and each request in it depend on what the ePDG supports
    mutants:
      - "S2b Create Session Request: drop AAA Server Identifier"
      - "S2b Create Session Request: drop APCO"
      - "S2b Create Session Request: drop APCO.DNS_*"
      - "S2b Create Session Request: drop APCO.PCSCF_RESELECTION"
  - clause: TS 29.274 7.2.1
    reason: The operator may configure an ePDG not to set the Dual Address Bearer Flag. It gets a warning
    mutants: ["S2b Create Session Request: drop Indication.DAF"]
  - clause: TS 29.274 7.2.7
    reason: A new address is reported by local policy. For an emergency caller, not doing so at once gets a warning
    mutants: ["S2b Modify Bearer Request: drop the message", "S2b Modify Bearer Request: drop UE Local IP Address"]
  - clause: TS 24.302 7.4.1.1
    reason: The ePDG may have DNS servers and P-CSCFs of its own, and may leave P-CSCFs out. It gets a warning
    mutants:
      - "SWu IKE_AUTH response (last): alter CP.attributes.INTERNAL_IP?_DNS"
      - "SWu IKE_AUTH response (last): * CP.attributes.P_CSCF_IP?_ADDRESS"
  - clause: TS 24.302 7.4.1.1
    reason: The period is optional, and the ePDG's own
    mutants: ["SWu IKE_AUTH response (last): * CP.attributes.TIMEOUT_PERIOD_FOR_LIVENESS_CHECK"]
  - clause: TS 24.302 annex K
    reason: The emergency numbers are optional, and come from the ePDG's configuration
    mutants:
      - "SWu IKE_AUTH response (last): drop N(EMERGENCY_CALL_NUMBERS)"
      - "SWu IKE_AUTH response (last): alter N(EMERGENCY_CALL_NUMBERS).data"
  - clause: TS 24.302 7.4.1.2
    reason: Only a note says that a refusal comes with the ePDG's proof. Without one it gets a warning
    mutants:
      - "SWu IKE_AUTH response (refusal): drop AUTH"
      - "SWu IKE_AUTH response (refusal): drop CERT"
      - "SWu IKE_AUTH response (refusal): alter CERT.kind"
  - clause: RFC 4555 3.2, RFC 7383 2.3 and RFC 7427 4
    reason: An ePDG need not announce these extensions, and chooses its own hash algorithms
    mutants:
      - "SWu IKE_AUTH response (last): drop N(MOBIKE_SUPPORTED)"
      - "SWu IKE_SA_INIT response: drop N(IKEV2_FRAGMENTATION_SUPPORTED)"
      - "SWu IKE_SA_INIT response: drop N(SIGNATURE_HASH_ALGORITHMS)"
      - "SWu IKE_SA_INIT response: alter N(SIGNATURE_HASH_ALGORITHMS).data"
  - clause: RFC 7296 2.23
    reason: The same hash comes through a NAT
    mutants:
      - "SWu *: alter N(NAT_DETECTION_SOURCE_IP).data"
      - "SWu INFORMATIONAL response: alter N(NAT_DETECTION_DESTINATION_IP).data"
  - clause: RFC 7296 2.8 and 3.3
    reason: An ePDG need not rekey. If it does, it chooses what it offers, and AES-GCM needs no integrity transform
    mutants:
      - "SWu CREATE_CHILD_SA request: drop the message"
      - "SWu CREATE_CHILD_SA request: alter SA.proposals.1.transforms.[EIP]*"
      - "SWu CREATE_CHILD_SA request: alter SA.proposals.2.transforms.*"
      - "SWu CREATE_CHILD_SA request: alter SA.proposals.2.spi"
      - "SWu CREATE_CHILD_SA request: drop SA.proposals.2"
      - "SWu CREATE_CHILD_SA request: drop SA.proposals.2.transforms.INTEG"
  - clause: RFC 7296 1.3.1
    reason: A request for a child SA needs no KE payload, and without REKEY_SA it asks for one more. The UE declines either
    mutants: ["SWu CREATE_CHILD_SA request: drop KE", "SWu CREATE_CHILD_SA request: drop N(REKEY_SA)"]
  - clause: RFC 7296 2.9
    reason: The responder may narrow TSr to any part of what the UE has offered
    mutants: ["SWu IKE_AUTH response (last): alter TSr.selectors.IPv?"]

# The mutant may break a "shall", and no run can tell.
unseen:
  - clause: TS 29.274 7.2.1 and 7.2.4
    reason: Recovery is due at the first contact, and the ePDG may have met a PGW at this address before the run
    mutants: ["S2b Create Session Request: drop Recovery", "S2b Create Bearer Response: drop Recovery"]
  - clause: RFC 6733 5.3.5
    reason: A host may have any addresses, and a NAT may lie between it and the core
    mutants: ["SWm CER: alter Host-IP-Address"]
  - clause: RFC 7296 2.6
    reason: The request is for no SA of the UE, which passes over it. An ePDG that does not rekey is not blamed
    mutants: ["SWu CREATE_CHILD_SA request: alter header.initiator_spi"]

# The run fails, and does not name the element.
unnamed:
  - reason: No connection comes up, and the run says so
    mutants: ["SWm CER: drop the message"]
  - reason: A response that fits no request looks like none. Outside a tunnel, nothing pairs the two
    mutants: ["S2b Echo Response: alter header.sequence"]
  - reason: Packets are lost, and only the ePDG can know that it has named another end of the tunnel than it uses
    mutants:
      - "S2b Create *: alter Bearer Context.S2b-U ePDG F-TEID.ipv4"
      - "S2b Create *: alter Bearer Context.S2b-U ePDG F-TEID.teid"
      - "SWu IKE_AUTH response (last): alter SA.proposals.1.spi"
      - "SWu CREATE_CHILD_SA *: alter SA.proposals.1.spi"
  - reason: The value is valid. The ePDG goes on with another than it has sent, so the two ends get different keys
    mutants:
      - "SWu IKE_SA_INIT response: alter Nonce.data"
      - "SWu IKE_SA_INIT response: alter KE.data"
      - "SWu IKE_SA_INIT response: alter SA.proposals.1.transforms.PRF"
      - "SWu CREATE_CHILD_SA *: alter Nonce.data"
      - "SWu CREATE_CHILD_SA *: alter KE.data"
  - reason: The failure names the signature, and nothing shows which of the octets that it covers have changed
    mutants: ["SWu IKE_AUTH response (first): alter IDr.*"]
  - reason: The message belongs to no exchange of the UE, so it is reported as silence or as another message
    mutants:
      - "SWu IKE_* alter header.initiator_spi"
      - "SWu INFORMATIONAL *: alter header.initiator_spi"
      - "SWu CREATE_CHILD_SA response: alter header.initiator_spi"
      - "SWu *: alter header.is_response"
      - "SWu IKE_AUTH response (later): alter header.message_id"
  - reason: The message is valid as it is sent. The ePDG then goes on as after the one that it meant to send
    mutants:
      - "SWu INFORMATIONAL request: drop the message"
      - "SWu INFORMATIONAL request: drop N(COOKIE2)"
      - "SWu INFORMATIONAL request: alter N(COOKIE2).data"
      - "SWu CREATE_CHILD_SA response: alter SA.proposals.1.transforms.PRF"
  - reason: The failure says that the ePDG has not refused the UE. The text does not fix the notification
    mutants:
      - "SWu IKE_AUTH response (refusal): drop N(AUTHENTICATION_FAILED)"
      - "SWu IKE_AUTH response (refusal): drop N(PDN_CONNECTION_REJECTION)"
