// Imports users from a CSV file, and shows how far it has come.

import { get, write } from "./api.js";
import { card, confirmed, copyable, fill, h, heading, linkButton, notice, table } from "./dom.js";
import { form } from "./form.js";
import { bodyOf } from "./resources.js";
import { resources } from "./schema.js";

const PATH = "csv/localusers";

export function importUsers() {
  const [resource, outcome] = [resources.get(PATH), h("div", { class: "outcome" })];
  if (!resource) throw new Error("There is no such page.");
  const submit = async (/** @type {import("./api.js").Item} */ values) => {
    const isDrastic = values.missing_users && !values.dry_run;
    if (
      isDrastic &&
      !(await confirmed(
        "Go ahead?",
        `This will ${values.missing_users} every user who is not in the file.`,
        "Import",
      ))
    )
      return;
    const [bar, words] = [
      h("progress", { "aria-label": "Import" }),
      h("p", { class: "help" }, "Uploading…"),
    ];
    fill(outcome, bar, words);
    const { task_id: id } = await write("POST", PATH, bodyOf(values, resource)).catch(
      (error) => (fill(outcome), Promise.reject(error)),
    );
    let task;
    while ((task = await get(`${PATH}/${id}`)).status === "running" && outcome.isConnected) {
      [bar.max, bar.value] = [task.total, task.done];
      fill(words, task.message);
      await new Promise((resolve) => setTimeout(resolve, 500));
    }
    const faults = task.errors.map((/** @type {import("./api.js").Item} */ fault) => [
      fault.row,
      fault.column,
      fault.message,
    ]);
    fill(
      outcome,
      faults.length
        ? [
            notice("bad", "Nothing was imported. Fix these rows, and try again."),
            table(["Row", "Column", "Fault"], faults),
          ]
        : [notice("good", task.message), linkButton("See the users", "#/r/localusers")],
    );
  };
  const { csv, ...rest } = resource.fields;
  return [
    h("a", { class: "crumb", href: "#/r/localusers" }, "Users"),
    heading("Import users", "One bad row cancels the whole file, so nothing is left half done."),
    card(
      "",
      form({
        fields: { csv: { ...csv, label: "CSV file" }, ...rest },
        sections: { "": "csv missing_users dry_run" },
        required: ["csv"],
        verb: "Import",
        submit,
      }),
      outcome,
    ),
    card(
      "The file",
      h("p", { class: "quiet" }, "Columns are found by their headings. An export has all of them."),
      copyable(
        "username,first name,last name,email,password,groups\nuser1,First,User,user1@example.com,a-long-password,staff;vpn",
      ),
    ),
  ];
}
