# Finds the dnewton command and runs it.

# The binary gives its agents two seconds to leave.
LEAVING_MILLISECONDS <- 10000
POLL_MILLISECONDS <- 200

find_binary <- function() {
  named <- Sys.getenv("DNEWTON_BINARY")
  found <- unname(Sys.which(if (nzchar(named)) path.expand(named) else "dnewton"))
  if (!nzchar(found)) {
    fail("dnewton_setup_error", if (nzchar(named)) {
      paste0("DNEWTON_BINARY names ", quoted(named), ", which is not a program. Correct it, or unset it")
    } else {
      "the `dnewton` command is not on the PATH. Install it, or set DNEWTON_BINARY to its path"
    })
  }
  absolute(found)
}

# No shell is involved, so each argument arrives as it is.
start_binary <- function(arguments, ...) {
  processx::process$new(find_binary(), c("--log-format", "text", arguments), encoding = "UTF-8", ...)
}

# Returns the exit status, and the lines of stdout and stderr. Whatever interrupts it, no process is left.
call_binary <- function(arguments, folder) {
  printed <- file.path(folder, "stdout")
  # With `--attached`, the binary stops when this stdin closes, as it does if R is killed.
  process <- start_binary(arguments, stdin = "|", stdout = printed, stderr = "|", wd = folder)
  on.exit(stop_process(process))
  log <- follow(process)
  process$wait()
  list(status = process$get_exit_status(), printed = read_utf8(printed), log = log)
}

# Reads the log to its end, and says for whom the run is waiting.
follow <- function(process) {
  log <- character()
  said <- character()
  while (process$is_incomplete_error()) {
    process$poll_io(POLL_MILLISECONDS)
    lines <- process$read_error_lines()
    log <- c(log, lines[!grepl("^round [0-9]", lines)])
    waits <- sub(".*event=\"waiting\" ", "", grep("event=\"waiting\" ", lines, value = TRUE, fixed = TRUE))
    lapply(setdiff(waits, said), message)
    said <- union(said, waits)
  }
  log
}

stop_process <- function(process) {
  # Should the wait be interrupted too, the agents stop by themselves once their launcher is gone.
  on.exit(process$kill())
  if (process$is_alive()) {
    process$interrupt()
    process$wait(LEAVING_MILLISECONDS)
  }
}

# For the commands that only print.
printed_by <- function(arguments) {
  folder <- new_folder()
  on.exit(unlink(folder, recursive = TRUE))
  ended <- call_binary(arguments, folder)
  if (ended$status != 0) {
    fail_as_binary(ended)
  }
  ended$printed
}
