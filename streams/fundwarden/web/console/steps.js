// The steps taken on a breach or case, and the one that it waits for.

import { isReportDue, nextStep } from "./actions.js";
import { h } from "./dom.js";
import { dotted, minor, moment } from "./parts.js";
import * as words from "./words.js";

const { t } = words;
const AWAITED = {
  notice: () => t("No notice yet", "待发提示函"),
  reply: () => t("Awaiting the reply", "待管理人回函"),
  recheck: () => t("Awaiting a re-check", "待复查"),
};

export function progress(breach) {
  const next = nextStep(breach);
  return h(
    "div.progress",
    breach.steps.length > 0 && h("ol.steps", breach.steps.map(stepLine)),
    next && h("div.next", AWAITED[next]()),
    isReportDue(breach) && h("div.next.bad", t("To be reported to the regulator", "应报告监管机构")),
  );
}

function stepLine(step) {
  const actor = step.actor === "(other funds)" ? words.source(step.actor) : step.actor;
  return h(
    "li",
    minor(dotted(h("strong", words.step(step.type)), moment(step.time), actor)),
    step.text && h("div.text", step.text),
  );
}
