// The page and the report are plain browser scripts, with no build step. They share one global, PL.
import js from "@eslint/js";
import globals from "globals";

const markupProperties = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
  property,
  message: "Users' text must stay text. Build elements with PL.tag and PL.fill.",
}));

export default [
  js.configs.recommended,
  {
    files: ["pipeledger/**/*.js"],
    languageOptions: {
      ecmaVersion: 2022,
      sourceType: "script",
      globals: { ...globals.browser, PL: "readonly", Plotly: "readonly" },
    },
    rules: {
      // Safety. `== null` is allowed, as the test for both null and undefined.
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-eval": "error",
      "no-implicit-globals": ["error", { lexicalBindings: true }],
      "no-restricted-properties": ["error", ...markupProperties],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      strict: ["error", "global"],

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
];
