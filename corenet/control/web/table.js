// A table that is updated in place.

import { element, keyedList, patch, setText } from "./dom.js";

/** A column is `[heading, contentOf(item), cellClass]`. Returns `show(items, caption)`. */
export function table(parent, keyOf, columns) {
  const [body, caption] = [element("tbody"), element("caption")];
  const head = element("thead", {}, element("tr", {}, columns.map(([heading]) => element("th", {}, heading))));
  parent.append(element("table", {}, caption, head, body));
  const cells = (item) => columns.map(([, contentOf, kind = ""]) => element(`td.${kind}`, {}, contentOf(item)));
  const showRows = keyedList(body, keyOf, () => element("tr"), (row, item) => patch(row, cells(item)));
  return (items, remark = "") => {
    showRows(items);
    head.hidden = !items.length;
    setText(caption, remark);
  };
}
