"""A score as sentences, and as the keys of the JSON."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from nlos_perception.core.errors import printable
from nlos_perception.evaluation.metrics import CUT_OFF
from nlos_perception.evaluation.score import Score, Share, UserScore, median

_MAX_LISTED = 8  # road users


def describe_user(user: UserScore) -> str:
    return f"{printable(user.name)}: {_describe_tracking(user)}; {_describe_warning(user)}"


def _describe_tracking(user: UserScore) -> str:
    if math.isnan(user.tracked):
        text = "never tracked"
    elif math.isnan(user.sight):
        text = "tracked, though never in view"
    else:
        order = "before" if user.lead > 0 else "after"
        text = f"tracked {abs(user.lead):.2f} s {order} it came into view"
    if user.emerges and math.isfinite(user.offered_lead):
        text += f" (its echoes offered {user.offered_lead:.2f} s before)"
    return text


def _describe_warning(user: UserScore) -> str:
    if user.warning_time > 0:
        return f"warned of {user.warning_time:.2f} s before impact"
    if user.collides:
        return "no warning before impact"
    return "no warning, and no impact" if math.isnan(user.warned) else "warned of, and no impact"


def format_score(score: Score) -> str:
    """Few road users get a line each, and many are summed up."""
    scored = f"scored: {score.seconds:.1f} s and {score.metres:.0f} m"
    if score.silent_frames:
        scored += f"; the tracker was silent in {score.silent_frames} of {score.frames} frames"
    on_ghosts = sum(track.on_ghosts for track in score.false_tracks)
    verdicts = Counter(warning.verdict for warning in score.warnings)
    kinds = ", ".join(
        f"{printable(kind)} {_share(each)}" for kind, each in score.recall_by_kind.items()
    )
    lines = [
        scored,
        f"precision: {_share(score.on_states)} of the track states are on a road user",
        f"recall: {_share(score.recall)} of the road users' {score.labels} have a track"
        + _of_all(score),
        *([f"  {kinds}"] if len(score.recall_by_kind) > 1 else []),
    ]
    if score.recall_hidden.whole:
        lines.append(
            f"  visible {_share(score.recall_visible)}, hidden {_share(score.recall_hidden)}"
        )
    lines += [
        f"false tracks: {len(score.false_tracks)} of {score.tracks}"
        + _rates(score, len(score.false_tracks))
        + (f"; {on_ghosts} on labelled ghosts" if on_ghosts else ""),
        f"doubled tracks: {score.doubled_tracks}; id switches: {score.id_switches}",
        f"false warnings: {score.false_warnings} of {len(score.warnings)}"
        + _rates(score, score.false_warnings)
        + _near_misses(verdicts["collision course"]),
        f"GOSPA: {score.gospa:.2f} m on average, cut off at {CUT_OFF:g} m",
    ]
    if (error := score.path_error) and error.rms >= 0.005:
        drift = f", drift {error.drift:.2f} %" if math.isfinite(error.drift) else ""
        lines.append(f"path error: {error.rms:.2f} m RMS, {error.final:.2f} m at the end{drift}")
    if len(score.users) <= _MAX_LISTED and score.labels == "frames":
        return "\n".join([*lines, *map(describe_user, score.users)])
    return "\n".join([*lines, *_summed_up(score)])


def _summed_up(score: Score) -> list[str]:
    lines = []
    if emerging := score.emerging:
        line = (
            f"hidden at first: {len(emerging)} road users, of whom "
            f"{sum(user.lead > 0 for user in emerging)} tracked before sight and "
            f"{sum(math.isnan(user.tracked) for user in emerging)} never"
        )
        if math.isfinite(lead := median(user.lead for user in emerging)):
            line += f"; median lead {lead:+.2f} s"
        if math.isfinite(offered := median(user.offered_lead for user in emerging)):
            line += f", where the echoes offered {offered:+.2f} s"
        lines.append(line)
    if colliding := score.colliding:
        times = [user.warning_time for user in colliding if user.warning_time > 0]
        line = f"collisions: {len(colliding)}, of which {len(times)} warned of"
        lines.append(line + (f", a median of {median(times):.2f} s ahead" if times else ""))
    return lines


def _share(share: Share) -> str:
    return f"{100 * share.value:.0f} % ({share.part} of {share.whole})" if share.whole else "none"


def _of_all(score: Score) -> str:
    if score.recall == score.recall_of_all:
        return ""
    return f", where detectable; of all, {_share(score.recall_of_all)}"


def _rates(score: Score, count: int) -> str:
    if not count:
        return ""
    by_distance = score.per_kilometre(count)
    text = f", or {score.per_minute(count):.1f} a minute"
    return text + (f" and {by_distance:.1f} a kilometre" if math.isfinite(by_distance) else "")


def _near_misses(count: int) -> str:
    return f"; {count} more of a collision course that came to nothing" if count else ""


def as_json(scores: Mapping[str, Score]) -> dict[str, Any]:
    """The keys of all the drives together, with each drive's own under ``drives``. NaN is null."""
    drives = [{"name": name, **_figures(score), **_lists(score)} for name, score in scores.items()]
    users = [{"drive": each["name"], **user} for each in drives for user in each.pop("road_users")]
    total = _figures(Score.total(list(scores.values())))
    return dict(_without_nan({**total, "road_users": users, "drives": drives}))


def _figures(score: Score) -> dict[str, Any]:
    false_tracks = len(score.false_tracks)
    warning_times = [user.warning_time for user in score.colliding]
    shares = {
        "precision": score.on_states,
        "recall": score.recall,
        "recall_of_all": score.recall_of_all,
        "recall_visible": score.recall_visible,
        "recall_hidden": score.recall_hidden,
    }
    return {
        "minutes": score.seconds / 60,
        "kilometres": score.metres / 1000,
        "frames": score.frames,
        "silent_frames": score.silent_frames,
        "labels": score.labels,
        "tracks": score.tracks,
        **{name: share.value for name, share in shares.items()},
        "recall_by_kind": {kind: share.value for kind, share in score.recall_by_kind.items()},
        "counts": {name: [share.part, share.whole] for name, share in shares.items()},
        "false_tracks": false_tracks,
        "false_tracks_per_minute": score.per_minute(false_tracks),
        "false_tracks_per_kilometre": score.per_kilometre(false_tracks),
        "doubled_tracks": score.doubled_tracks,
        "doubled_states": score.second_states,
        "id_switches": score.id_switches,
        "gospa": score.gospa,
        "warnings": len(score.warnings),
        "false_warnings": score.false_warnings,
        "false_warnings_per_minute": score.per_minute(score.false_warnings),
        "false_warnings_per_kilometre": score.per_kilometre(score.false_warnings),
        "collisions": len(warning_times),
        "missed_warnings": warning_times.count(0),
        "median_warning_time": median(time for time in warning_times if time > 0),
        "median_lead": median(user.lead for user in score.emerging),
        "median_offered_lead": median(user.offered_lead for user in score.emerging),
        "path_error": score.path_error and asdict(score.path_error),
    }


def _lists(score: Score) -> dict[str, Any]:
    return {
        "road_users": [_user_figures(user) for user in score.users],
        "false_track_list": [asdict(track) for track in score.false_tracks],
        "warning_list": [asdict(warning) for warning in score.warnings],
    }


def _user_figures(user: UserScore) -> dict[str, Any]:
    return {
        "id": user.name,
        "kind": user.kind,
        "lead": user.lead,
        "offered_lead": user.offered_lead,
        "warning_time": user.warning_time,
        "recall": user.detectable.value,
        "hidden_before_sight": user.emerges,
        "frames_before_sight": [user.before_sight.part, user.before_sight.whole],
        "id_switches": user.id_switches,
        "first_present": user.first_present,
        "first_tracked": user.tracked,
        "first_warned": user.warned,
        "sight": user.sight,
        "impact": user.impact,
    }


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_nan(each) for each in value]
    if isinstance(value, float):
        return round(float(value), 6) + 0.0 if math.isfinite(value) else None
    return value
