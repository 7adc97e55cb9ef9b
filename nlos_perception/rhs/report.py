"""What a codebook achieves, in words and in a picture."""

from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import decibels, power
from nlos_perception.rhs.codebook import Codebook
from nlos_perception.view.figures import picture


def summarise(codebook: Codebook) -> str:
    gains, sidelobes = codebook.gains_and_sidelobes()
    return (
        f"{len(gains)} beams of {codebook.antenna.elements} elements: two-way gain "
        f"{np.median(gains):.1f} dB (median), sidelobes {np.median(sidelobes):.1f} dB (median) and "
        f"{sidelobes.max():.1f} dB (worst); checksum {codebook.checksum}"
    )


def draw_codebook(codebook: Codebook, path: Path) -> None:
    """Draw three beam patterns, the transmit amplitudes, and every beam's gain and sidelobe."""
    angles = np.linspace(-89, 89, 1200)
    beam_angles = np.degrees(codebook.angles)
    gains, sidelobes = codebook.gains_and_sidelobes()
    patterns = decibels(power(codebook.response(np.sin(np.radians(angles)))))
    with picture(path, 10, 6) as figure:
        axes = figure.subplot_mosaic([["beams", "beams"], ["amplitudes", "quality"]])
        for beam in np.linspace(0, len(beam_angles) - 1, 3).astype(int):
            axes["beams"].plot(
                angles, patterns[beam], lw=1, label=f"aimed at {beam_angles[beam]:.0f}°"
            )
        axes["beams"].set(xlabel="azimuth (°)", ylabel="two-way gain (dB)", ylim=(-45, 28))
        axes["beams"].legend(loc="upper right")
        mesh = axes["amplitudes"].pcolormesh(
            np.arange(codebook.antenna.elements),
            beam_angles,
            np.abs(codebook.weights[0]),
            vmin=0,
            vmax=1,
        )
        axes["amplitudes"].set(xlabel="transmitting element", ylabel="beam (°)")
        figure.colorbar(mesh, ax=axes["amplitudes"], label="amplitude")
        axes["quality"].plot(beam_angles, gains, label="gain")
        axes["quality"].plot(beam_angles, sidelobes, label="highest sidelobe, relative")
        axes["quality"].set(xlabel="beam (°)", ylabel="dB")
        axes["quality"].legend()
        figure.suptitle(summarise(codebook), fontsize=10)
