"""An open-loop load generator, built on the reference UE and gateways."""
