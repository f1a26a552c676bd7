//! The compose file, in the subset that Compose 1.29 and 2 share.

use super::image::Image;

pub(super) struct Service {
    pub name: String,
    pub command: Vec<String>,
    pub mounts: Vec<String>,
    pub port: u16,
    pub is_agent: bool,
}

pub(super) struct Project<'a> {
    pub services: Vec<Service>,
    pub image: &'a Image,
    pub publishes: bool,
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
                service.command.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(", ")
            ));
            keys.extend(["read_only: true", "cap_drop: [ALL]", "volumes:"].map(str::to_owned));
            keys.extend(service.mounts.iter().map(|mount| format!("  - {}", quoted(mount))));
            if service.is_agent {
                let volume = format!("{}-{}", service.name, self.run);
                keys.extend([format!("  - {volume}:/state"), "restart: on-failure:10".to_owned()]);
                volumes.push(format!("  {volume}: {{}}"));
            } else {
                let (user, group) = (rustix::process::getuid().as_raw(), rustix::process::getgid().as_raw());
                keys.push(format!("user: \"${{DNEWTON_USER:-{user}:{group}}}\"  # the owner of ./out"));
            }
            keys.extend(self.publishes.then(|| format!("ports: [\"{0}:{0}\"]", service.port)));
            lines.extend(keys.iter().map(|key| format!("    {key}")));
        }
        lines.extend((!volumes.is_empty()).then(|| "volumes:".to_owned()));
        lines.extend(volumes);
        lines.join("\n") + "\n"
    }
}
