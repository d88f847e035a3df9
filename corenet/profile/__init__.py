"""Operator profiles: the schema, and loading with errors that name the place and the mend."""

from corenet.profile.loader import built_in_names, load_profile, parse_profile, patch_profile
from corenet.profile.schema import Profile

__all__ = ["Profile", "built_in_names", "load_profile", "parse_profile", "patch_profile"]
