# Packs a binary that is already built, so it pulls nothing. deploy/build-image and
# `dnewton compose` lay out its context: root/dnewton, and an empty state/.
FROM scratch
COPY root/ /
# A new volume takes its owner from here.
COPY --chown=65532:65532 state/ /state/
# Where `dnewton compose` puts the libraries of a binary that is not static.
ENV LD_LIBRARY_PATH=/libraries
USER 65532:65532
ENTRYPOINT ["/dnewton"]
