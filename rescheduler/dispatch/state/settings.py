"""What users can set about dispatching."""

from msgspec import Struct

from rescheduler.paths import Detail
from rescheduler.railway.errors import InputError


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/concepts.md says what each one does."""

    horizon_s: int = 3600
    batch_s: int = 300
    freeze_s: int = 1
    tolerance_s: int = 10
    expect_positions: bool = True
    overdue_s: int = 30
    silence_s: int = 1800
    min_gain_s: int = 10
    future_limit_s: int = 300
    feed_jump_limit_s: int = 30 * 3600
    merge_m: float = Detail().merge_m
    speed_class_mps: float = Detail().speed_class_mps

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            least = 1 if name in ("horizon_s", "batch_s", "overdue_s", "silence_s") else 0
            if not getattr(self, name) >= least:
                raise InputError(f"{name} must be {least} or more, not {getattr(self, name)}")

    @property
    def detail(self) -> Detail:
        return Detail(self.merge_m, self.speed_class_mps)
