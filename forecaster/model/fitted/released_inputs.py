"""What each position in a network meant in model files of versions 1 to 3, which name no inputs. Never edit these."""

_VERSION_1 = (
    *("branching", "spread", "era", "wall_age"),
    *("day_cos", "day_sin", "half_day_cos", "half_day_sin", "week_cos", "week_sin"),
    *("age", "size", "smallness", "first_age", "direct_share", "reply_share", "background_share"),
    *("expected_1", "expected_3", "expected_5", "expected_7"),
    *("recent_0", "recent_1", "recent_2", "recent_3", "recent_4", "recent_5", "recent_6", "recent_7", "recent_8"),
    *("relative_0.0333", "relative_direct_0.0333", "relative_0.1", "relative_direct_0.1"),
    *("relative_0.333", "relative_direct_0.333", "relative_1", "relative_direct_1"),
)
_VERSIONS_2_AND_3 = (
    *_VERSION_1,
    *("inferred", "silence", "lasting", "to_come", "surprise"),
    *("past_youngest", "past_typical", "past_oldest", "first_share", "last_share"),
    *("ignorance", "reach", "activity_now", "activity_next", "activity_past"),
    *("pace_0.0333", "pace_ratio_0.0333", "pace_0.125", "pace_ratio_0.125", "pace_0.5", "pace_ratio_0.5"),
    *("site_late", "site_early", "site_volatility", "post_late", "post_early"),
)


def released_names(version: int, classes: int) -> list[str]:
    """In a model of so many classes. A network of version 2 or 3 may leave out the last ones."""
    return [*(_VERSION_1 if version == 1 else _VERSIONS_2_AND_3), *(f"class_weight_{k}" for k in range(classes))]
