//! Compiles the private heap, with the files and flags of the project's Bazel build.

use std::collections::HashMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::{env, fs, process, thread};

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;
type Lists = HashMap<String, Vec<String>>;

const MOST_COPTS: &str = "LIBC_ONLY_COPTS";

/// Adds each `NAME = ["word", ...] + OTHER_NAME` of a Starlark file.
fn read_lists(file: &str, lists: &mut Lists) -> Outcome {
    let text = fs::read_to_string(file)?;
    let code = text.rsplit("\"\"\"").next().unwrap_or_default();
    let mut name = "";
    for line in code.lines() {
        let mut line = line.split('#').next().unwrap_or_default();
        if let Some((left, right)) = line.split_once(" = ") {
            (name, line) = (left, right);
        }
        for (index, piece) in line.split('"').enumerate() {
            let words = if index % 2 == 1 {
                vec![piece.to_owned()]
            } else {
                let names = piece.split_whitespace().filter_map(|word| lists.get(word));
                names.flatten().cloned().collect()
            };
            lists.entry(name.to_owned()).or_default().extend(words);
        }
    }
    Ok(())
}

/// Each source, with the name of its list of flags.
fn sources(lists: &Lists) -> Outcome<Vec<(PathBuf, &'static str)>> {
    let mut sources = Vec::new();
    for folder in &lists["HEAP_FOLDERS"] {
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            let is_it = |name: &String| path == Path::new("src/inspect").join(name);
            if lists["TOOL_HEAP_SOURCES"].iter().any(is_it) {
                sources.push((path, "TOOL_HEAP_COPTS"));
            } else if path.extension() == Some("cc".as_ref()) {
                sources.push((path, MOST_COPTS));
            }
        }
    }
    let mut front_ends = vec![
        ("RUST_SOURCES", "FRONT_END_COPTS"),
        ("SYMALLOC_SOURCES", "FRONT_END_COPTS"),
        ("TBBMALLOC_SOURCES", "FRONT_END_COPTS"),
    ];
    if env::var_os("CARGO_FEATURE_PROXY").is_some() {
        front_ends.push(("REPLACEMENTS_SOURCES", "REPLACEMENTS_COPTS"));
        front_ends.push(("CXX_RUNTIME_SOURCES", "CXX_RUNTIME_COPTS"));
    }
    for (names, copts) in front_ends {
        for name in &lists[names] {
            sources.push((Path::new("src/private/api").join(name), copts));
        }
    }
    sources.sort();
    Ok(sources)
}

/// The words of a variable, under the names that the `cc` crate has made usual.
fn setting(name: &str, default: &str) -> Outcome<Vec<String>> {
    let target = env::var("TARGET")?;
    let is_native = target == env::var("HOST")?;
    let names = [
        format!("{name}_{target}"),
        format!("{name}_{}", target.replace('-', "_")),
        format!("{}_{name}", if is_native { "HOST" } else { "TARGET" }),
        name.to_owned(),
    ];
    for name in &names {
        println!("cargo:rerun-if-env-changed={name}");
    }
    let value = names.iter().find_map(|name| env::var(name).ok());
    let value = value.filter(|value| !value.trim().is_empty());
    let words = value.as_deref().unwrap_or(default).split_whitespace();
    Ok(words.map(String::from).collect())
}

/// The compiler for a target, where no variable names one.
fn usual_compiler() -> Outcome<String> {
    let target = env::var("TARGET")?;
    if target == env::var("HOST")? {
        return Ok("c++".into());
    }
    Ok(target.replace("-unknown-", "-") + "-g++")
}

fn command(words: &[String]) -> Command {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}

fn run(command: &mut Command) -> Outcome {
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("{command:?} ended with {status}").into()),
        Err(error) => Err(format!(
            "cannot run {:?}: {error}. Set CXX to a C++20 compiler for the target, and AR to its \
             archiver",
            command.get_program()
        )
        .into()),
    }
}

fn run_all(commands: Vec<Command>) -> Outcome {
    let waiting = Mutex::new(commands);
    let next = || waiting.lock().ok()?.pop();
    let work = || std::iter::from_fn(next).try_for_each(|mut command| run(&mut command));
    let jobs: usize = env::var("NUM_JOBS")?.parse()?;
    thread::scope(|scope| {
        let mut workers = Vec::new();
        workers.resize_with(jobs, || scope.spawn(work));
        for worker in workers {
            worker.join().or(Err("a worker panicked"))??;
        }
        Ok(())
    })
}

fn build() -> Outcome {
    if env::var("CARGO_CFG_TARGET_OS")? != "linux"
        || env::var("CARGO_CFG_TARGET_POINTER_WIDTH")? != "64"
    {
        return Err("it is for 64-bit Linux".into());
    }
    for folder in ["include", "src", "tools/bazel"] {
        println!("cargo:rerun-if-changed={folder}");
    }
    let mut lists = Lists::new();
    read_lists("tools/bazel/copts.bzl", &mut lists)?;
    read_lists("tools/bazel/libraries.bzl", &mut lists)?;
    let compiler = [
        setting("CXX", &usual_compiler()?)?,
        setting("CXXFLAGS", "")?,
    ]
    .concat();
    let output = PathBuf::from(env::var("OUT_DIR")?);

    let compiling = |copts: &str| {
        let mut compile = command(&compiler);
        compile
            .args(&lists["OTHER_BUILDS_COPTS"])
            .args(&lists[copts]);
        compile.args(["-w", "-I.", "-Iinclude", "-Iinclude/symalloc/compat"]);
        compile
    };

    let header = output.join("standard.h");
    let includes = lists["HEAP_STANDARD_HEADERS"]
        .iter()
        .map(|name| format!("#include <{name}>\n"));
    fs::write(&header, includes.collect::<String>())?;
    let mut precompile = compiling(MOST_COPTS);
    precompile.args(["-x", "c++-header", "-c"]).arg(&header);
    run(precompile.arg("-o").arg(header.with_extension("h.gch")))?;

    let (mut commands, mut objects) = (Vec::new(), Vec::new());
    for (source, copts) in sources(&lists)? {
        let object = output.join(source.to_string_lossy().replace('/', "_") + ".o");
        let mut compile = compiling(copts);
        if copts == MOST_COPTS {
            compile.arg("-include").arg(&header);
        }
        compile.arg("-c").arg(source).arg("-o").arg(&object);
        commands.push(compile);
        objects.push(object);
    }
    run_all(commands)?;

    // One member, so that a program also takes the constructors that nothing names.
    let member = output.join("symalloc.o");
    let mut join = command(&compiler);
    run(join
        .args(["-r", "-nostdlib", "-o"])
        .arg(&member)
        .args(objects))?;
    let mut archive = command(&setting("AR", "ar")?);
    run(archive
        .arg("rcs")
        .arg(output.join("libsymalloc.a"))
        .arg(member))?;
    println!("cargo:rustc-link-search=native={}", output.display());
    println!("cargo:rustc-link-lib=static=symalloc");
    Ok(())
}

fn main() {
    if let Err(error) = build() {
        eprintln!("cannot build symalloc: {error}");
        process::exit(1);
    }
}
