# The effect of a model's first term within subgroups.

# The binary takes a list of texts, where R would write `~ sex + (age > 65)`.
subgroup_texts <- function(subgroups) {
  if (!is.language(subgroups)) {
    return(subgroups)
  }
  text_of <- function(term) if (is.name(term)) as.character(term) else spell(term)
  vapply(summands(without_tilde(subgroups)), text_of, "")
}

read_subgroups <- function(raw) {
  table <- records(raw$subgroups)
  if (!is.null(table)) {
    renamed <- c(std_err = "std.error", lower_95 = "conf.low", upper_95 = "conf.high", p_interaction = "p.interaction")
    names(table)[match(names(renamed), names(table))] <- renamed
  }
  table
}

# On the scale of ratios, if the model has one.
shown_subgroups <- function(fit) {
  table <- fit$subgroups[setdiff(names(fit$subgroups), "std.error")]
  if (!is.null(table) && !is.null(fit$raw$ratios)) {
    figures <- c("estimate", "conf.low", "conf.high")
    table[figures] <- exp(table[figures])
  }
  table
}

plot_subgroups <- function(fit, ...) {
  table <- shown_subgroups(fit) %||% refuse("the fit has no subgroups. Ask for them, as with `subgroups = ~ sex`")
  draw_forest(paste(table$variable, "=", table$level), table, fit$raw$ratios$name, ...)
}
