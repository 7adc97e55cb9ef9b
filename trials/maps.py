"""Map files as other people's tools write them, for tests and benchmarks."""

import numpy as np

from nlos_perception.io.osm import east_north


def degrees_of(points, origin):
    """The latitude and longitude (point, 2) of complex points east and north of ``origin``."""
    wanted = np.column_stack([np.real(points), np.imag(points)])
    degrees = np.tile(origin, (len(wanted), 1)).astype(float)
    per_metre = np.array([1, 1 / np.cos(np.radians(origin[0]))]) / 111_300
    for _ in range(5):
        degrees += (wanted - east_north(degrees, origin))[:, ::-1] * per_metre
    return degrees


def write_xml(path, ways, origin=None, relations=""):
    """Each way is its complex points and its tags. Without an origin, nodes are as Autoware's."""
    nodes, lines = [], []
    for number, (points, tags) in enumerate(ways, start=1):
        is_closed = points[0] == points[-1]
        corners = np.array(points[:-1] if is_closed else points, complex)
        ids = list(range(len(nodes) + 1, len(nodes) + 1 + len(corners)))
        if origin:
            nodes += [
                f'<node id="{name}" lat="{latitude:.8f}" lon="{longitude:.8f}"/>'
                for name, (latitude, longitude) in zip(
                    ids, degrees_of(corners, origin), strict=True
                )
            ]
        else:
            nodes += [
                f'<node id="{name}" lat="" lon="">{_tags(local_x=each.real, local_y=each.imag)}</node>'
                for name, each in zip(ids, corners, strict=True)
            ]
        references = "".join(f'<nd ref="{name}"/>' for name in ids + ids[:1] * int(is_closed))
        lines.append(f'<way id="{number}">{references}{_tags(**tags)}</way>')
    path.write_text("\n".join(['<osm version="0.6">', *nodes, *lines, relations, "</osm>"]))
    return str(path)


def block(west, south, east, north):
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return [complex(*corner) for corner in corners]


def _tags(**tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
