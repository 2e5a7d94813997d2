import { attempt, button, code, h, notice, quiet, stack } from "../dom.js";
import { hasWallet, signIn } from "../wallet.js";

export function signInPage(problem) {
  const status = stack(problem && notice(problem, "bad"));
  const withWallet = attempt(status, async () => {
    await signIn();
    dispatchEvent(new Event("signed-in"));
  });
  return h(
    "section",
    { class: "card narrow" },
    h("h1", null, "Sign in"),
    quiet(
      "Members see their own bill, readings and orders. Everyone else sees them only by number.",
    ),
    status,
    h("h2", null, "With a wallet"),
    quiet(
      hasWallet()
        ? "You sign a short text. It costs nothing and moves no money."
        : "This needs a wallet in your browser.",
    ),
    button("Sign in with a wallet", withWallet, { class: "primary" }),
    h("h2", null, "With a link"),
    quiet(
      "Open the link that your operator sent you. An operator makes their own with ",
      code("peerwatt link create"),
      ".",
    ),
  );
}
