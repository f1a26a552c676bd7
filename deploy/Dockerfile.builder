# For a machine with Docker and no Rust. From the repository's root:
#   docker build -f deploy/Dockerfile.builder -t dnewton .
# It pulls the Rust image, so the project's own checks do not run it.
FROM rust:1.95-bookworm AS builder
WORKDIR /source
COPY . .
RUN mkdir -p /image/state && cp "$(deploy/build-static)" /image/dnewton

FROM scratch
COPY --from=builder /image/dnewton /dnewton
COPY --from=builder --chown=65532:65532 /image/state /state
USER 65532:65532
ENTRYPOINT ["/dnewton"]
