"""Who may log in to the broker."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

from hubbub.errors import InputError
from hubbub.protocol.topics import check_user_name

# No participant's name has a dot. The access rules in broker_config/ give this name its rights.
PROVIDER_USER = "hubbub.provider"


@dataclass(frozen=True)
class Accounts:
    """Plain passwords: the provider's, and each participant's by name."""

    provider_password: str = field(repr=False)
    users: Mapping[str, str] = field(repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "users", MappingProxyType(dict(self.users)))
        for name in self.users:
            check_user_name(name)
        for name, password in self.logins().items():
            if not password:
                raise InputError(f"{name} has an empty password, which would let anyone log in")

    def logins(self) -> dict[str, str]:
        """Every password by name, the provider's first."""
        return {PROVIDER_USER: self.provider_password, **self.users}
