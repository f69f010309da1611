//! Python's arguments, as the engine's.

use std::str::FromStr;

use pyo3::{
    exceptions::PyTypeError,
    prelude::*,
    types::{PyBool, PyDateTime, PyString},
};
use xudanu_engine::{self as engine, At, ParseIdError, Policy, Revise};

use crate::{
    errors::{Result, invalid},
    values::{DAY_MS, epoch},
};

pub fn wrong_type(expected: &str, given: &Bound<'_, PyAny>) -> PyErr {
    match given.get_type().name() {
        Ok(name) => PyTypeError::new_err(format!("expected {expected}, not {name}")),
        Err(error) => error,
    }
}

/// A `datetime`, as milliseconds since 1970.
#[derive(Clone, Copy)]
pub struct Time(pub i64);

impl<'py> FromPyObject<'_, 'py> for Time {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if !given.is_instance_of::<PyDateTime>() {
            return Err(wrong_type("a datetime", &given));
        }
        // Python takes such a time as local and the programs as UTC, so either would be a guess.
        if given.call_method0("utcoffset")?.is_none() {
            let problem = "the datetime has no time zone; pass tzinfo=timezone.utc, or for local \
                           time call its astimezone()";
            return Err(invalid(problem).into());
        }
        let since = given.sub(epoch(given.py())?)?;
        let part = |name: &str| since.getattr(name)?.extract::<i64>();
        Ok(Self(part("days")? * DAY_MS + part("seconds")? * 1000 + part("microseconds")? / 1000))
    }
}

/// One revision of a work.
#[derive(Clone)]
pub enum Which {
    Number(u32),
    Branch(String),
}

impl<'py> FromPyObject<'_, 'py> for Which {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if given.is_instance_of::<PyString>() {
            return given.extract().map(Self::Branch);
        }
        match given.extract::<i64>() {
            Ok(number) if !given.is_instance_of::<PyBool>() => {
                let problem = || format!("{number} is no revision's number; they count from 0");
                Ok(Self::Number(number.try_into().map_err(|_| invalid(problem()))?))
            }
            _ => Err(wrong_type("a revision's number or a branch's name", &given)),
        }
    }
}

/// Without `which`, it is the head.
pub fn at<'a>(work: &'a str, which: &'a Option<Which>) -> At<'a> {
    match which {
        None => work.into(),
        Some(Which::Number(number)) => (work, *number).into(),
        Some(Which::Branch(branch)) => At::branch(work, branch),
    }
}

/// `expect_head`, for which leaving it out differs from `None`.
pub struct Expected(pub Option<Option<u32>>);

impl<'py> FromPyObject<'_, 'py> for Expected {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(Some(given.extract()?)))
    }
}

pub fn parse_policy(name: &str) -> Result<Policy> {
    Ok(match name {
        "refuse" => Policy::Refuse,
        "keep-both" => Policy::KeepBoth,
        "last-writer" => Policy::LastWriter,
        "source" => Policy::Source,
        "target" => Policy::Target,
        _ => {
            let known = "refuse, keep-both, last-writer, source or target";
            return Err(invalid(format!("{name:?} is no policy; use {known}")));
        }
    })
}

pub fn parse_id<T: FromStr<Err = ParseIdError>>(what: &str, text: &str) -> Result<T> {
    text.parse().map_err(|error| invalid(format!("{text:?} is no {what}: {error}")))
}

/// Who made a change, why and when.
pub struct Byline {
    author: String,
    message: String,
    time: Option<Time>,
}

impl Byline {
    pub fn new(author: &str, message: &str, time: Option<Time>) -> Self {
        Self { author: author.into(), message: message.into(), time }
    }

    pub fn of_commit(&self) -> engine::Byline {
        let byline = engine::Byline::new().author(&self.author).message(&self.message);
        match self.time {
            Some(Time(time_ms)) => byline.time_ms(time_ms),
            None => byline,
        }
    }

    pub fn describe<'t>(&self, revise: Revise<'t>) -> Revise<'t> {
        let revise = revise.author(&self.author).message(&self.message);
        match self.time {
            Some(Time(time_ms)) => revise.time_ms(time_ms),
            None => revise,
        }
    }
}

/// Where in its work's history a revision goes.
pub struct Place {
    pub parents: Option<Vec<u32>>,
    pub branch: Option<String>,
    pub expect_head: Expected,
}

impl Place {
    pub fn describe<'t>(&self, mut revise: Revise<'t>) -> Revise<'t> {
        if let Some(parents) = &self.parents {
            revise = revise.parents(parents);
        }
        if let Some(branch) = &self.branch {
            revise = revise.on_branch(branch);
        }
        if let Some(head) = self.expect_head.0 {
            revise = revise.expect_head(head);
        }
        revise
    }
}
