"""The topics of the wall relay, and those from which the surface estimator takes priors."""

from dataclasses import dataclass, replace

from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.lidar import LIDAR_CLOUD_CODEC, LIDAR_SCAN_CODEC
from nlos_perception.io.messages.surfaces import SURFACES_CODEC
from nlos_perception.runtime.topics import Topic
from nlos_perception.view.markers import MARKERS_CODEC

RELAY_POINTS = Topic(
    "relay/points",
    CLOUD_CODEC,
    "The moving points, with hidden ones mirrored back to their true positions. The field verdict "
    "is 0 for direct, 1 for hidden, 2 for a ghost, 3 for beyond a barrier and 4 for doubtful.",
)
RELAY_MARKERS = Topic(
    "relay/markers", MARKERS_CODEC, "Markers show the reflected paths and the ghosts."
)

# They are marked as derived, so that the stamps of a prior never decide what time it is.
ANY_LIDAR_CLOUD = Topic(
    "<lidar_clouds>",
    LIDAR_CLOUD_CODEC,
    "The points of a lidar, in which walls are found.",
    bulky=True,
    foreign=True,
    derived=True,
    may_lack_stamp=True,
)
ANY_LIDAR_SCAN = Topic(
    "<lidar_scans>",
    LIDAR_SCAN_CODEC,
    "One plane of a lidar's beams, in which walls are found.",
    foreign=True,
    derived=True,
    may_lack_stamp=True,
)
ANY_SURFACES = Topic(
    "<other_surfaces>",
    SURFACES_CODEC,
    "The surfaces that another program knows, in any frame.",
    foreign=True,
    derived=True,
    may_lack_stamp=True,
)


@dataclass(frozen=True, kw_only=True)
class PriorTopics(Parameters):
    lidar_clouds: tuple[str, ...] = parameter(
        (), help="The PointCloud2 topics of lidars, whose walls are used beside the radar's."
    )
    lidar_scans: tuple[str, ...] = parameter(
        (), help="The LaserScan topics of lidars, whose walls are used beside the radar's."
    )
    other_surfaces: tuple[str, ...] = parameter(
        (), help="The SurfaceArray topics of other programs, which are used beside the radar's."
    )

    @property
    def prior_topics(self) -> list[Topic]:
        kinds = {
            ANY_LIDAR_CLOUD: self.lidar_clouds,
            ANY_LIDAR_SCAN: self.lidar_scans,
            ANY_SURFACES: self.other_surfaces,
        }
        return [
            replace(kind, name=name)
            for kind, names in kinds.items()
            for name in dict.fromkeys(names)
            if name
        ]
