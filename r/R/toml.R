# Writes scenarios and policies.

# The keys outside `[problem]`. A test holds both lists to the scenario's JSON Schema.
TABLE_KEYS <- list(
  top = c("format", "seed"),
  network = c(
    "topology", "nodes", "columns", "degree", "radius", "edges", "directed", "weights", "spectrum",
    "packet_loss", "relay"
  ),
  method = c("algorithm", "step", "mixing", "beta", "gamma", "delta", "start_bound", "tolerance", "max_rounds"),
  faults = c("timeout", "on_node_loss", "min_nodes"),
  log = "every",
  privacy = "masked"
)
# R cannot tell one value from a list of one, so these keys always get a list.
LIST_KEYS <- c("categorical", "features", "levels", "missing", "start", "subgroups", "times")

# Puts each key in its table. A whole table, as in `method = list(mixing = "exact")`, is taken too.
arrange <- function(keys) {
  scenario <- list()
  for (name in names(keys)) {
    value <- if (name %in% LIST_KEYS) as_lists(keys[[name]]) else keys[[name]]
    table <- c(names(Filter(function(known) name %in% known, TABLE_KEYS)), "problem")[1]
    if (name %in% names(TABLE_KEYS) && is.list(value)) {
      scenario[[name]] <- c(scenario[[name]], value)
    } else if (table == "top") {
      scenario[[name]] <- value
    } else {
      scenario[[table]] <- c(scenario[[table]], stats::setNames(list(value), name))
    }
  }
  scenario
}

as_lists <- function(value) {
  if (is.list(value) && is_named(value)) lapply(value, as_lists) else as.list(value)
}

toml_document <- function(document) {
  is_table <- vapply(document, function(value) is.list(value) && is_named(value), NA)
  tables <- lapply(names(document)[is_table], function(name) {
    c(paste0("[", name, "]"), toml_entries(document[[name]]))
  })
  c(toml_entries(document[!is_table]), unlist(tables))
}

toml_entries <- function(table) {
  table <- Filter(Negate(is.null), table)
  entry <- function(index) {
    name <- names(table)[index]
    paste(if (grepl("^[A-Za-z0-9_]+$", name)) name else toml_text(name), "=", toml_value(table[[index]], name))
  }
  vapply(seq_along(table), entry, "")
}

toml_value <- function(value, key) {
  if (is.language(value)) {
    return(toml_text(spell(without_tilde(value))))
  }
  if (!is.list(value) && !is.atomic(value)) {
    refuse("`", key, "` cannot be a ", class(value)[1], ". Give a number, a text, a formula or a list")
  }
  if (is_named(value)) {
    paste0("{ ", paste(toml_entries(as.list(value)), collapse = ", "), " }")
  } else if (is.list(value) || length(value) != 1) {
    paste0("[", paste(vapply(as.list(value), toml_value, "", key = key), collapse = ", "), "]")
  } else {
    toml_scalar(value, key)
  }
}

toml_scalar <- function(value, key) {
  if (is.na(value)) {
    refuse("`", key, "` holds NA. Give a value, or leave the argument out")
  } else if (is.logical(value)) {
    tolower(value)
  } else if (is.numeric(value)) {
    tolower(spell_numbers(as.double(value)))
  } else {
    toml_text(as.character(value))
  }
}

toml_text <- function(text) {
  codes <- utf8ToInt(as_utf8(text))
  characters <- intToUtf8(codes, multiple = TRUE)
  is_control <- codes < 32 | codes == 127
  characters[is_control] <- sprintf("\\u%04X", codes[is_control])
  is_mark <- characters %in% c("\"", "\\")
  characters[is_mark] <- paste0("\\", characters[is_mark])
  paste0("\"", paste(characters, collapse = ""), "\"")
}
