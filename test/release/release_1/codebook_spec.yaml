version: 1
antenna: {elements: 24}
sector_deg: 20
step_deg: 10
iterations: 10
levels: 16
