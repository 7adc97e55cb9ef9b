/**/radar_driver:
  ros__parameters: {mount.publish: false}
/**/v2v_estimator:
  ros__parameters: {mount.publish: false, radio.window: 64, radio.tx.count: 4, radio.rx.count: 4}
/**/mirror_imager:
  ros__parameters: {mount.publish: false}
/**/metasurface_decoder:
  ros__parameters:
    sites: [site_0.yaml]
