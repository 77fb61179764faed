// Package review answers people's questions about rules: what is wrong with them ([Lint]), why was this
// refused ([Explain]), who can reach that name ([WhoCan]), and what does this change allow ([Diff]).
//
// It is off the path of a request: the rule commands call it. For one token and one name it asks package
// policy, so the verdict is the broker's own. WhoCan and Diff reason about all tokens at once, by comparing
// patterns. Where they cannot be sure, they report too much access and never too little.
package review
