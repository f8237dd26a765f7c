// The page and the report are ES modules that browsers load as they are, with no build step.
import js from "@eslint/js";

// Only those that are used. Among all of a browser's, `Viewport` or `name` would hide a lost import.
const browserNames = `addEventListener clearTimeout document Event fetch FormData getComputedStyle
  history Image localStorage location matchMedia Plotly requestAnimationFrame ResizeObserver
  scrollTo setTimeout URL URLSearchParams window`;

const markupProperties = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
  property,
  message: "Users' text must stay text. Build elements with tag and fill.",
}));

export default [
  js.configs.recommended,
  {
    files: ["pipeledger/**/*.js"],
    languageOptions: {
      ecmaVersion: 2022,
      sourceType: "module",
      globals: Object.fromEntries(browserNames.split(/\s+/).map((name) => [name, "readonly"])),
    },
    rules: {
      // Safety. `== null` is allowed, as the test for both null and undefined.
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-eval": "error",
      "no-restricted-properties": ["error", ...markupProperties],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",

      // One idea to a statement.
      curly: "error",
      "no-multi-assign": "error",
      "no-nested-ternary": "error",
      "no-return-assign": ["error", "always"],
      "no-sequences": ["error", { allowInParentheses: false }],
      "no-unused-expressions": "error",
      "one-var": ["error", "never"],

      // Small functions, plain names and named numbers.
      complexity: ["error", 10],
      "id-length": ["error", { exceptions: ["_", "i", "x", "y"], properties: "never" }],
      "max-len": ["error", 100], // Prettier leaves long comments and strings as they are
      "max-lines-per-function": ["error", 45],
      "no-magic-numbers": ["error", { ignore: [-1, 0, 1, 2] }],
    },
  },
  { files: ["tests/page/*.js"], rules: { "no-var": "error", "prefer-const": "error" } },
];
