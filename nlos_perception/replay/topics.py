"""The topics of a result bag."""

from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.metasurface.topics import METASURFACE_MARKERS
from nlos_perception.mirror.topics import MIRROR_MARKERS
from nlos_perception.runtime.topics import Topic
from nlos_perception.surfaces.topics import RELAY_MARKERS
from nlos_perception.v2v.topics import V2V_MARKERS
from nlos_perception.view.markers import MARKERS_CODEC

REPLAY_POINTS = Topic(
    "replay/points",
    CLOUD_CODEC,
    "The points of every radar since the last message, in the fixed frame, whether or not they "
    "were used.",
)
REPLAY_MARKERS = Topic(
    "replay/markers",
    MARKERS_CODEC,
    "Markers show the vehicle, the observations, the tracks' names, the status and the truth.",
)
# The drawings that show by which paths each technique saw.
PATH_MARKERS = (RELAY_MARKERS, METASURFACE_MARKERS, V2V_MARKERS, MIRROR_MARKERS)
