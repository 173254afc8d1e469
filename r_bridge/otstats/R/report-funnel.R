# The funnel plot: each group's effect against its size, between the limits of chance.

plot_funnel <- function(x, alpha = 0.05, simultaneous = TRUE, n_labels = 10, ..., mark = "fwer",
                        highlight = NULL, log = NULL) {
  fdr <- identical(mark, "fdr") && isTRUE(simultaneous) && !is_format_3(x)
  levels <- findings_at(x, alpha, simultaneous, fdr)
  marks <- group_marks(x, levels[[1]], mark, highlight, n_labels, log)
  funnels <- lapply(levels, funnel_of, x = x)
  known <- which(marks$known)
  sizes <- quantile(funnels[[1]]$sizes[known], c(0.1, 0.9))
  layout <- if (sizes[2] < 1.3 * sizes[1]) side_by_side else by_size
  layout <- layout(funnels, levels, known)
  up <- funnel_range(marks, layout$curves[[which.min(alpha)]][, 2], layout)
  along <- layout$along
  frame <- list(x = range(along), y = up, xlab = layout$name, ylab = marks$name, log = layout$log)
  names <- if (!is.null(layout$order)) figure_labels(row.names(x$groups)[layout$order])
  key <- limits_key(alpha, simultaneous, fdr)
  beyond <- which(marks$effect < up[1] | marks$effect > up[2])
  if (length(beyond)) key <- rbind(key, key_rows(paste(length(beyond), "off the scale"), pch = 124))
  saved <- make_room(marks, key, below = names)
  on.exit(par(saved))
  if (!is.null(names)) frame$xaxt <- "n"
  style <- open_groups(marks, frame, "y", list(...))
  if (!is.null(names)) axis(1, seq_along(names), names, las = 2, cex.axis = 0.75)
  outside <- if (marks$log) up * c(0.5, 2) else up + c(-1, 1) * diff(up)
  for (i in seq_along(levels)) {
    ends <- pmin(pmax(layout$curves[[i]], outside[1]), outside[2])
    if (x$limits$side) ends[, 1 + (x$limits$side < 0)] <- outside[1 + (x$limits$side < 0)]
    outline <- cbind(c(along, rev(along)), c(ends[, 1], rev(ends[, 2])))
    if (i == 1) polygon(outline, border = NA, col = "grey93")
    matlines(along, ends, col = "grey40", lty = i)
  }
  draw_groups(marks, layout$place, known, style, key)
  edges <- par("usr")[3 + (marks$effect[beyond] > up[2])]
  points(layout$place[beyond], edges, pch = 124, col = "grey35", cex = 0.7, xpd = NA)
  if (is.null(names)) name_points(marks, layout$place)
  invisible(x)
}

limits_key <- function(alpha, simultaneous, fdr) {
  kind <- if (simultaneous) "limits, for all groups at once" else "limits, pointwise"
  if (fdr) kind <- "limits, by the false discovery rate"
  key_rows(paste(percent(1 - alpha), kind), lty = seq_along(alpha))
}

by_size <- function(funnels, levels, known) {
  place <- funnels[[1]]$x
  along <- exp(seq(log(min(place[known]) / 1.05), log(max(place[known]) * 1.05), length.out = 300))
  list(
    place = place, along = along, curves = lapply(funnels, function(f) f$limits_at(along)),
    name = funnels[[1]]$name, log = if (max(along) > 20 * min(along)) "x" else ""
  )
}

# Groups of one size each stand between their own limits, as in an analysis of means.
side_by_side <- function(funnels, levels, known) {
  sizes <- funnels[[1]]$x[known]
  few <- length(known) <= named_groups
  alike <- max(sizes) < 1.1 * min(sizes)
  order <- if (few || alike) known else known[order(signif(sizes, 7))]
  place <- match(seq_along(funnels[[1]]$x), order)
  shown <- rep(order[unique(round(seq(1, length(order), length.out = 500)))], each = 2)
  name <- if (alike) "Groups in the order of their levels" else "Groups, the noisiest first"
  list(
    place = place, along = place[shown] + c(-0.5, 0.5), name = if (few) "" else name, log = "",
    curves = Map(function(f, found) own_limits(f, found)[shown, ], funnels, levels),
    order = if (few) order
  )
}

# Of the effects' axis. The limits of the smallest groups could flatten everything else.
funnel_range <- function(marks, upper, layout) {
  centre <- marks$baseline
  typical <- median(approx(layout$along, upper, layout$place, ties = max)$y, TRUE) - centre
  sizes <- abs(marks$effect - centre)
  height <- max(sizes, na.rm = TRUE)
  if (!marks$log) { # So could a few that are far out by chance.
    bulk <- min(1.5 * quantile(sizes, 0.98, na.rm = TRUE), height)
    height <- max(bulk, sizes[c(which(marks$marked), marks$highlighted)])
  }
  height <- max(height, min(typical, 10 * height), 1e-300)
  top <- centre + 1.15 * max(height, min(max(upper) - centre, 1.5 * height))
  if (marks$log) return(c(min(marks$effect, 1 / (1 + min(typical, height)), na.rm = TRUE), top))
  c(if (centre) max(2 - top, 0) else -top, top)
}
