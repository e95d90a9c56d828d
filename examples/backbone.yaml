# yaml-language-server: $schema=../docs/scenario.schema.json
#
# A small backbone that shows most of the scenario format. Only `links` is required.
#
#     routefw inspect examples/backbone.yaml
#     routefw plan examples/backbone.yaml --method cspf
format: 1
name: backbone

# Optional. With this list, a misspelt name in a link is an error, not a new node.
nodes:
  - {name: Amsterdam, position: [4.90, 52.37]}  # Longitude and latitude, for the map.
  - {name: Frankfurt, position: [8.68, 50.11]}
  - {name: London, position: [-0.13, 51.51]}
  - {name: Paris, position: [2.35, 48.86]}
  - {name: Zürich, position: [8.54, 47.37]}

# Each entry is a cable, with its capacity in each direction. A bare number is Mbit/s.
links:
  - {source: London, target: Amsterdam, capacity: 10G, delay: 3ms, srlgs: [channel]}
  - {source: London, target: Paris, capacity: 10G, delay: 3ms, srlgs: [channel]}
  - {source: Amsterdam, target: Frankfurt, capacity: 10G, length: 360 km}
  - {source: Amsterdam, target: Frankfurt, capacity: 10G, length: 440 km}  # Parallel.
  - {source: Paris, target: Frankfurt, capacity: 10G, weight: 2}  # The IGP metric.
  - {source: Paris, target: Zürich, capacity: 2.5 Gbit/s, cost: 3}
  - {source: Frankfurt, target: Zürich, capacity: 2500}

# From the highest priority down.
services:
  - name: video
    dscp: 34
    hop_limit: 4
    revenue_per_mbps: 3
    calls: {bandwidth: 8M, holding: 20min, burstiness: [1.5, 2.5]}
  - {name: business, dscp: 18, overbooking: 1.5}
  - {name: internet, best_effort: true}

# Directed as written. Leave the list out to get a gravity matrix.
demands:
  - {source: London, target: Zürich, service: video, erlangs: 120, duplex: true}
  - source: Amsterdam
    target: Paris
    service: video
    bandwidth: 2G
    profile: {amplitude: 0.3, period: 24h, phase_degrees: -90}
  - {source: London, target: Frankfurt, service: business, vpn: bank, bandwidth: 1.2G}
  - {source: Frankfurt, target: London, service: business, vpn: bank, bandwidth: 800M}
  - source: Frankfurt
    target: Paris
    service: internet
    bandwidth: 3G
    profile: {step: 6h, factors: [0.4, 0.9, 1.2, 1.5]}

# What `simulate` and `emulate --replay` make happen.
faults:
  - {kind: link, target: "London,Paris", at: 30min, duration: 10min}
