// Package policy says what rules mean. It compiles objects into an immutable index, and decides requests
// against that index. It does no I/O.
//
// [Compile] runs off the path of a request. The controllers, the webhook, file mode and the rule commands
// all call it, so they cannot disagree. Beside the [Index] it gives a [Finding] for each fault.
//
// On the path of a request, the gate calls this package once the caller's credential is verified:
//
//   - [Index.Identify] turns a CI token's claims into a [Principal], and [Index.Resume] does so for a
//     session.
//   - [Principal.Admit] says whether the caller could do the action on any name, before a body is read.
//   - [Principal.Decide] says whether it may do the action on one name, and if not, why not.
//
// A grant allows a request if the token matches the grant's [Publisher], the grant covers the name and the
// action, and the name's [Domain] admits the publisher's namespace. For a download, a [Guard] of the domain
// may decide instead.
package policy
