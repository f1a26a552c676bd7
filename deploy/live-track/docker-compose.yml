# Simulated anchors feed a live track. Run ./prepare first. Each agent prints each position, and
# out/estimates.csv grows. Stop one anchor, and the others go on. Start it again, and it rejoins.
# The containers share a private network, which is why they need no keys.
x-service: &service
  build: ./image
  environment: { RUST_LOG: warn, DNEWTON_INSECURE: "true", DNEWTON_LISTEN: "0.0.0.0:7700", DNEWTON_COORDINATOR: "coordinator:7700" }

services:
  coordinator:
    <<: *service
    command: [dnewton, coordinator, /scenario.toml, --out, /out]
    volumes: ["./out:/out:z"]
  a1:
    <<: *service
    command: [bash, -c, "radio 0 0 | dnewton agent --node a1 --data -"]
  a2:
    <<: *service
    command: [bash, -c, "radio 10 0 | dnewton agent --node a2 --data -"]
  a3:
    <<: *service
    command: [bash, -c, "radio 10 8 | dnewton agent --node a3 --data -"]
  a4:
    <<: *service
    command: [bash, -c, "radio 0 8 | dnewton agent --node a4 --data -"]
