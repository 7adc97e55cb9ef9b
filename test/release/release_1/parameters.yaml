/**:
  ros__parameters:
    base_frame: base_link
    clouds: [street/points]
    doppler_sign: receding
/**/mounts:
  ros__parameters:
    front_radar: {parent: base_link, position: [3.7, 0.0, 0.6], rotation: [0.0, 0.0, 0.1]}
/**/radar_driver:
  ros__parameters:
    config: tiny.cfg
    board: board.yaml
    calibration: calibration.yaml
    mount: {position: [3.7, 0.0, 0.6]}
/**/rhs_radar:
  ros__parameters: {codebook: codebook.npz}
/**/slam:
  ros__parameters: {map: map.npz, weights: network.npz}
/**/wall_relay:
  ros__parameters: {wall_map: wall_map.yaml}
/**/metasurface_decoder:
  ros__parameters: {sites: [site.yaml]}
/**/tracker:
  ros__parameters:
    warn: {front: 3.7, rear: 0.8, width: 1.8, horizon: 2.5}
