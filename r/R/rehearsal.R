# Standing sites on this machine, to try a plan before real stewards read it.

STARTING_SECONDS <- 60

dn_rehearse <- function(data, node_column, policy = list(), ...) {
  tables <- split_by_site(data, node_column)
  check_keys(policy)
  folder <- new_folder()
  agents <- list()
  # Until the sites are handed over, a failure or an interrupt must clear them away.
  on.exit(clear_rehearsal(agents, folder))
  folders <- stats::setNames(file.path(folder, paste0("site-", seq_along(tables))), names(tables))
  network <- file.path(folder, "network.toml")
  write_utf8(c(
    toml_document(list(network = list(nodes = as.list(names(tables))))),
    "[keys]", unlist(Map(new_key, names(tables), paste0(folders, ".pem"))),
    "[analysts]", new_key("analyst", file.path(folder, "analyst.pem"))
  ), network)
  terms <- list(format = 2, columns = setdiff(names(tables[[1]]), c(node_column, policy[["patient"]])))
  terms <- utils::modifyList(c(terms, node_column = node_column), as.list(policy))
  is_list <- names(terms) %in% c("columns", "kinds", "missing")
  terms[is_list] <- lapply(terms[is_list], as.list)
  write_utf8(toml_document(terms), file.path(folder, "policy.toml"))
  sites <- dn_connect(network, file.path(folder, "analyst.pem"), free_address(), STARTING_SECONDS, ...)
  for (site in names(tables)) {
    write_frame(tables[[site]], paste0(folders[[site]], ".csv"))
    agents[[site]] <- start_site(site, folders[[site]], sites$listen)
  }
  Map(await_site, agents, folders)
  on.exit()
  structure(c(sites, list(folders = folders, agents = agents)), class = c("dn_rehearsal", "dn_sites"))
}

split_by_site <- function(data, node_column) {
  if (!is.data.frame(data) || missing(node_column) || !is_text(node_column) || !node_column %in% names(data)) {
    refuse("`dn_rehearse()` needs a data frame, and as `node_column` the name of its column of sites")
  }
  if (nrow(data) == 0 || anyNA(data[[node_column]])) {
    refuse("column ", quoted(node_column), " must name a site in every row. Fill it in, or leave those rows out")
  }
  split(Filter(is_plain_column, as.data.frame(data)), data[[node_column]], drop = TRUE)
}

# Returns the key's line for the network file.
new_key <- function(name, path) {
  printed_by(c("keys", paste0("--node=", name), paste0("--out=", path)))
}

# R cannot ask the system for a free port on loopback, but a relay can, and says which it got.
free_address <- function() {
  relay <- start_binary(c("relay", "--listen=127.0.0.1:0"), stderr = "|", env = c("current", RUST_LOG = "info"))
  on.exit(stop_process(relay))
  deadline <- Sys.time() + STARTING_SECONDS
  while (relay$is_incomplete_error() && Sys.time() < deadline) {
    relay$poll_io(POLL_MILLISECONDS)
    lines <- relay$read_error_lines()
    if (length(address <- regmatches(lines, regexpr("127\\.0\\.0\\.1:[0-9]+$", lines))) > 0) {
      return(address[1])
    }
  }
  fail("dnewton_node_error", "dnewton could not open a port on 127.0.0.1. Check that this machine allows that")
}

start_site <- function(site, folder, hub) {
  options <- c(
    serve = "network.toml", policy = "policy.toml", node = site, studies = folder, coordinator = hub,
    key = paste0(folder, ".pem"), data = paste0(folder, ".csv")
  )
  arguments <- c("agent", paste0("--", names(options), "=", options))
  # A standing site never ends by itself, so processx must stop it if R is killed.
  start_binary(arguments, wd = dirname(folder), stderr = paste0(folder, ".log"), supervise = TRUE)
}

# A site writes `site.json` once it has accepted its policy and its key.
await_site <- function(agent, folder) {
  deadline <- Sys.time() + STARTING_SECONDS
  while (agent$is_alive() && !file.exists(file.path(folder, "site.json")) && Sys.time() < deadline) {
    agent$wait(20)
  }
  if (!agent$is_alive()) {
    fail_as_binary(list(status = agent$get_exit_status(), log = read_utf8(paste0(folder, ".log"))))
  }
}

clear_rehearsal <- function(agents, folder) {
  lapply(agents, stop_process)
  unlink(folder, recursive = TRUE)
}

dn_stop <- function(sites) {
  if (!inherits(sites, "dn_rehearsal")) {
    refuse("`dn_stop()` stops the sites from `dn_rehearse()`. Other sites are stopped by their stewards")
  }
  clear_rehearsal(sites$agents, dirname(sites$network))
  invisible()
}
