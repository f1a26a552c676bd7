//! The compose file, in the subset that Compose 1.29 and 2 share.

use super::image::Image;

pub(super) struct Service {
    pub name: String,
    pub command: Vec<String>,
    pub mounts: Vec<String>,
    /// `None` if it does not listen.
    pub port: Option<u16>,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Coordinator,
    Relay,
    Agent,
    /// An agent that reads its site's own files, and so runs as their owner.
    Site,
}

#[derive(Clone, Copy)]
pub(super) enum Restart {
    /// For one run.
    OnFailure,
    /// Also when Docker itself is restarted.
    UnlessStopped,
}

pub(super) struct Project<'a> {
    pub services: Vec<Service>,
    pub image: &'a Image,
    pub publishes: bool,
    pub restart: Restart,
    /// Part of each volume's name, so that a new project never meets an old one's checkpoints.
    pub run: String,
}

/// A scalar that neither YAML nor Compose's `$` substitution reads anything into.
fn quoted(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        '$' => "$$".to_owned(),
        ' '..='~' => c.to_string(),
        _ => format!("\\U{:08X}", u32::from(c)),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

impl Project<'_> {
    pub fn text(&self) -> String {
        let mut lines = vec![
            "# Written by `dnewton compose`. Start: docker compose up. Start afresh: docker compose down -v."
                .to_owned(),
            "# Under rootless Docker, set DNEWTON_USER=0:0. RUST_LOG=info also shows the rounds.".to_owned(),
            "services:".to_owned(),
        ];
        let mut volumes = Vec::new();
        for (place, service) in self.services.iter().enumerate() {
            lines.push(format!("  {}:", service.name));
            let mut keys = vec![format!("image: {}", quoted(&self.image.name))];
            // One service builds the image, and the others wait for that.
            keys.extend(self.image.needs_build().then(|| match place {
                0 => "build: ./image".to_owned(),
                _ => format!("depends_on: [{}]", self.services[0].name),
            }));
            keys.push(format!(
                "command: [{}]",
                service
                    .command
                    .iter()
                    .map(|word| quoted(word))
                    .collect::<Vec<_>>()
                    .join(", ")
            ));
            if self.image.needs_build() {
                keys.push(format!(
                    "pull_policy: {}",
                    if place == 0 { "build" } else { "never" }
                ));
            }
            keys.push(
                "environment: {RUST_LOG: \"${RUST_LOG:-info,dnewton::round=off}\"}".to_owned(),
            );
            keys.extend(["read_only: true", "cap_drop: [ALL]"].map(str::to_owned));
            keys.extend((!service.mounts.is_empty()).then(|| "volumes:".to_owned()));
            keys.extend(
                service
                    .mounts
                    .iter()
                    .map(|mount| format!("  - {}", quoted(mount))),
            );
            let (user, group) = (
                rustix::process::getuid().as_raw(),
                rustix::process::getgid().as_raw(),
            );
            match service.role {
                Role::Agent => {
                    let volume = format!("{}-{}", service.name, self.run);
                    keys.push(format!("  - {volume}:/state"));
                    volumes.push(format!("  {volume}: {{}}"));
                }
                Role::Coordinator | Role::Site => keys.push(format!(
                    "user: \"${{DNEWTON_USER:-{user}:{group}}}\"  # the owner of ./out"
                )),
                Role::Relay => {}
            }
            let restart = match self.restart {
                Restart::OnFailure => "restart: on-failure:10",
                Restart::UnlessStopped => "restart: unless-stopped",
            };
            keys.extend((service.role != Role::Coordinator).then(|| restart.to_owned()));
            keys.extend(
                service
                    .port
                    .filter(|_| self.publishes)
                    .map(|port| format!("ports: [\"{port}:{port}\"]")),
            );
            lines.extend(keys.iter().map(|key| format!("    {key}")));
        }
        lines.extend((!volumes.is_empty()).then(|| "volumes:".to_owned()));
        lines.extend(volumes);
        lines.join("\n") + "\n"
    }
}
