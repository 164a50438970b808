//! hypre's BoomerAMG as the preconditioner: HMIS with one aggressive level, extended+i interpolation, strength 0.5.
//!
//! hypre holds its own copy of the matrix, in double precision, and cannot follow the row sums. It is set up anew
//! once they have drifted far.

use std::ffi::c_void;
use std::ptr::{null, null_mut};

use mpi::ffi::MPI_Comm;

use super::Precondition;
use crate::error::{Error, Result};
use crate::kernels::lanes::{Real, Vector};
use crate::linear::matrix::operator::Operator;

/// `HYPRE_Int` and `HYPRE_BigInt`, as `build.rs` found them configured.
#[cfg(hypre_bigint)]
type Int = i64;
#[cfg(not(hypre_bigint))]
type Int = i32;
#[cfg(any(hypre_bigint, hypre_mixedint))]
type BigInt = i64;
#[cfg(not(any(hypre_bigint, hypre_mixedint)))]
type BigInt = i32;

type Handle = *mut c_void;
const PARCSR: Int = 5555;
/// A row sum may change by this factor before the set-up is repeated.
const DRIFT: f64 = 3.0;

unsafe extern "C" {
    #[cfg_attr(not(hypre_initialize), link_name = "HYPRE_Init")]
    fn HYPRE_Initialize() -> Int;
    fn HYPRE_ClearAllErrors() -> Int;
    fn HYPRE_IJMatrixCreate(
        comm: MPI_Comm,
        first: BigInt,
        last: BigInt,
        left: BigInt,
        right: BigInt,
        a: *mut Handle,
    ) -> Int;
    fn HYPRE_IJMatrixSetObjectType(a: Handle, kind: Int) -> Int;
    fn HYPRE_IJMatrixSetDiagOffdSizes(a: Handle, owned: *const Int, ghosts: *const Int) -> Int;
    fn HYPRE_IJMatrixInitialize(a: Handle) -> Int;
    fn HYPRE_IJMatrixSetValues(
        a: Handle,
        count: Int,
        sizes: *mut Int,
        rows: *const BigInt,
        columns: *const BigInt,
        values: *const f64,
    ) -> Int;
    fn HYPRE_IJMatrixAssemble(a: Handle) -> Int;
    fn HYPRE_IJMatrixGetObject(a: Handle, object: *mut Handle) -> Int;
    fn HYPRE_IJMatrixDestroy(a: Handle) -> Int;
    fn HYPRE_IJVectorCreate(comm: MPI_Comm, first: BigInt, last: BigInt, v: *mut Handle) -> Int;
    fn HYPRE_IJVectorSetObjectType(v: Handle, kind: Int) -> Int;
    fn HYPRE_IJVectorInitialize(v: Handle) -> Int;
    fn HYPRE_IJVectorSetValues(v: Handle, count: Int, rows: *const BigInt, values: *const f64) -> Int;
    fn HYPRE_IJVectorGetValues(v: Handle, count: Int, rows: *const BigInt, values: *mut f64) -> Int;
    fn HYPRE_IJVectorAssemble(v: Handle) -> Int;
    fn HYPRE_IJVectorGetObject(v: Handle, object: *mut Handle) -> Int;
    fn HYPRE_IJVectorDestroy(v: Handle) -> Int;
    fn HYPRE_ParVectorSetConstantValues(v: Handle, value: f64) -> Int;
    fn HYPRE_BoomerAMGCreate(amg: *mut Handle) -> Int;
    fn HYPRE_BoomerAMGSetMaxIter(amg: Handle, cycles: Int) -> Int;
    fn HYPRE_BoomerAMGSetTol(amg: Handle, tolerance: f64) -> Int;
    fn HYPRE_BoomerAMGSetStrongThreshold(amg: Handle, strength: f64) -> Int;
    fn HYPRE_BoomerAMGSetAggNumLevels(amg: Handle, levels: Int) -> Int;
    fn HYPRE_BoomerAMGSetup(amg: Handle, a: Handle, b: Handle, x: Handle) -> Int;
    fn HYPRE_BoomerAMGSolve(amg: Handle, a: Handle, b: Handle, x: Handle) -> Int;
    fn HYPRE_BoomerAMGDestroy(amg: Handle) -> Int;
}

/// A matrix or a vector: the handle that takes values, and the one that solvers take.
#[derive(Clone, Copy)]
struct Object {
    ij: Handle,
    parallel: Handle,
}

pub struct Boomer {
    amg: Handle,
    a: Object,
    b: Object,
    x: Object,
    /// Those of the set-up.
    row_sums: Vec<f64>,
    buffer: Vec<f64>,
}

/// Collective. The matrix whose first row here is `first`.
fn matrix<T: Real>(operator: &Operator<T>, first: BigInt) -> Object {
    let (a, halo, rows) = (&operator.couplings.slices, &operator.couplings.halo, operator.rows());
    let mut ids = operator.couplings.vector::<BigInt>();
    ids.flat_mut()[..rows].iter_mut().zip(first..).for_each(|(slot, id)| *slot = id);
    ids.update_ghosts(halo);
    let ids = ids.flat();
    let mut sizes: [Vec<Int>; 2] = [vec![1; rows], vec![0; rows]];
    for row in 0..rows {
        a.visit(row, |column, value| {
            sizes[usize::from(column as usize >= rows)][row] += Int::from(value.wide() != 0.0)
        });
    }
    let (mut object, last) = (Object { ij: null_mut(), parallel: null_mut() }, first + rows as BigInt - 1);
    let (mut columns, mut values) = (Vec::new(), Vec::new());
    // SAFETY: the calls follow hypre's order, and each array is as long as the count that goes with it.
    unsafe {
        HYPRE_IJMatrixCreate(operator.comm().raw(), first, last, first, last, &mut object.ij);
        HYPRE_IJMatrixSetObjectType(object.ij, PARCSR);
        HYPRE_IJMatrixSetDiagOffdSizes(object.ij, sizes[0].as_ptr(), sizes[1].as_ptr());
        HYPRE_IJMatrixInitialize(object.ij);
        for (row, diagonal) in operator.diagonal().into_iter().enumerate() {
            columns.clear();
            values.clear();
            columns.push(ids[row]);
            values.push(if diagonal == 0.0 { 1.0 } else { diagonal });
            a.visit(row, |column, value| {
                if value.wide() != 0.0 {
                    columns.push(ids[column as usize]);
                    values.push(value.wide());
                }
            });
            HYPRE_IJMatrixSetValues(
                object.ij,
                1,
                &mut (columns.len() as Int),
                &ids[row],
                columns.as_ptr(),
                values.as_ptr(),
            );
        }
        HYPRE_IJMatrixAssemble(object.ij);
        HYPRE_IJMatrixGetObject(object.ij, &mut object.parallel);
    }
    object
}

/// Collective.
fn vector<T: Real>(operator: &Operator<T>, first: BigInt) -> Object {
    let mut object = Object { ij: null_mut(), parallel: null_mut() };
    // SAFETY: the calls follow hypre's order.
    unsafe {
        HYPRE_IJVectorCreate(operator.comm().raw(), first, first + operator.rows() as BigInt - 1, &mut object.ij);
        HYPRE_IJVectorSetObjectType(object.ij, PARCSR);
        HYPRE_IJVectorInitialize(object.ij);
        HYPRE_IJVectorAssemble(object.ij);
        HYPRE_IJVectorGetObject(object.ij, &mut object.parallel);
    }
    object
}

impl Boomer {
    /// Collective.
    pub fn new<T: Real>(operator: &Operator<T>) -> Result<Self> {
        let (comm, rows) = (operator.comm(), operator.rows());
        let entries = rows + operator.couplings.slices.entries();
        if BigInt::try_from(comm.sum(rows as u64)).is_err() || comm.any(Int::try_from(entries).is_err()) {
            return Err(Error::input(
                "the matrix is too large for this hypre's 32-bit indices: use preconditioner = \"amg\", or build \
                 against a hypre that was configured with --enable-bigint",
            ));
        }
        static START: std::sync::Once = std::sync::Once::new();
        // SAFETY: MPI is running, and no other call to hypre came before.
        START.call_once(|| _ = unsafe { HYPRE_Initialize() });
        let first = comm.sum_before(rows as u64) as BigInt;
        let mut boomer = Self {
            amg: null_mut(),
            a: matrix(operator, first),
            b: vector(operator, first),
            x: vector(operator, first),
            row_sums: operator.row_sums.flat()[..rows].to_vec(),
            buffer: vec![0.0; rows],
        };
        // SAFETY: the matrix and the vectors are assembled, and outlive the solver.
        let code = unsafe {
            HYPRE_BoomerAMGCreate(&mut boomer.amg);
            HYPRE_BoomerAMGSetMaxIter(boomer.amg, 1);
            HYPRE_BoomerAMGSetTol(boomer.amg, 0.0);
            HYPRE_BoomerAMGSetStrongThreshold(boomer.amg, 0.5);
            HYPRE_BoomerAMGSetAggNumLevels(boomer.amg, 1);
            // hypre's error flag is cumulative, so this reports the calls above too.
            let code = HYPRE_BoomerAMGSetup(boomer.amg, boomer.a.parallel, boomer.b.parallel, boomer.x.parallel);
            HYPRE_ClearAllErrors();
            code
        };
        match comm.max(code) {
            0 => Ok(boomer),
            code => Err(Error::run(format!("hypre's set-up failed with code {code}: use preconditioner = \"amg\""))),
        }
    }
}

impl<T: Real> Precondition<T> for Boomer {
    fn apply(&mut self, _: &Operator<T>, r: &Vector<T>, z: &mut Vector<T>) {
        self.buffer.iter_mut().zip(r.flat()).for_each(|(to, r)| *to = r.wide());
        // SAFETY: the buffer has one value an owned row, which is what no list of rows means. A failed cycle shows
        // in the residual.
        unsafe {
            HYPRE_IJVectorSetValues(self.b.ij, self.buffer.len() as Int, null(), self.buffer.as_ptr());
            HYPRE_ParVectorSetConstantValues(self.x.parallel, 0.0);
            HYPRE_BoomerAMGSolve(self.amg, self.a.parallel, self.b.parallel, self.x.parallel);
            HYPRE_IJVectorGetValues(self.x.ij, self.buffer.len() as Int, null(), self.buffer.as_mut_ptr());
            HYPRE_ClearAllErrors();
        }
        z.flat_mut().iter_mut().zip(&self.buffer).for_each(|(z, &value)| *z = T::of(value));
    }

    fn follow(&mut self, operator: &Operator<T>) -> Result<()> {
        let drifted = |(old, new): (&f64, &f64)| old.abs().max(new.abs()) > DRIFT * old.abs().min(new.abs());
        if operator.comm().any(self.row_sums.iter().zip(operator.row_sums.flat()).any(drifted)) {
            *self = Self::new(operator)?;
        }
        Ok(())
    }

    fn describe(&self) -> String {
        "hypre's BoomerAMG".into()
    }
}

impl Drop for Boomer {
    fn drop(&mut self) {
        // SAFETY: each handle was created in `new`, and is not used again.
        unsafe {
            HYPRE_BoomerAMGDestroy(self.amg);
            HYPRE_IJVectorDestroy(self.x.ij);
            HYPRE_IJVectorDestroy(self.b.ij);
            HYPRE_IJMatrixDestroy(self.a.ij);
        }
    }
}
