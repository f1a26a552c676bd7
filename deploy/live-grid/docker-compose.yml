# Simulated meters feed a live estimate of a grid. Run ./prepare first. Each agent prints each bus's state,
# and out/estimates.csv grows. Stop one area, and the others go on. Start it again, and it rejoins.
# The containers share a private network, which is why they need no keys.
x-service: &service
  build: ./image
  environment: { RUST_LOG: warn, DNEWTON_INSECURE: "true", DNEWTON_LISTEN: "0.0.0.0:7700", DNEWTON_COORDINATOR: "coordinator:7700" }

services:
  coordinator:
    <<: *service
    command: [dnewton, coordinator, /scenario.toml, --out, /out]
    volumes: ["./out:/out:z"]
  area1:
    <<: *service
    command: [bash, -c, "meters 1 | dnewton agent --node 1 --data -"]
  area2:
    <<: *service
    command: [bash, -c, "meters 2 | dnewton agent --node 2 --data -"]
  area3:
    <<: *service
    command: [bash, -c, "meters 3 | dnewton agent --node 3 --data -"]
  area4:
    <<: *service
    command: [bash, -c, "meters 4 | dnewton agent --node 4 --data -"]
